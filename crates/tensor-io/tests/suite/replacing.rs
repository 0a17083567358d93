//! An output changes only what was named.

use tensor_io::*;

use crate::{Folder, counting};

fn dense(folder: &Folder, name: &str) -> ndarray::ArrayD<f64> {
    read(folder.path(name), &ReadOptions::new()).unwrap().into_dense().unwrap()
}

#[test]
fn an_envi_output_leaves_other_scenes_readable() {
    let (folder, cube) = (Folder::new(), counting(&[3, 4, 5]));
    folder.write("scene.bil", &cube.clone().into());
    for (name, shift) in [("scene.bsq", 1.0), ("scene.bip", 2.0), ("scene.dat", 3.0), ("scene.bsq", 4.0)] {
        folder.write(name, &(&cube + shift).into());
        assert_eq!(
            [name, "scene.bil", "scene.hdr"].map(|name| dense(&folder, name)),
            [&cube + shift, cube.clone(), cube.clone()]
        );
    }
    folder.write("scene.hdr", &counting(&[2, 2, 2]).into());
    assert_eq!(
        [dense(&folder, "scene.bil"), dense(&folder, "scene.bsq")],
        [counting(&[2, 2, 2]), &cube + 4.0]
    );
    folder.put("disk.img", "precious");
    for name in ["scene.zarr", "disk.hdr"] {
        assert!(Output::create(folder.path(name)).unwrap().check_dense(cube.shape()).is_err(), "{name}");
    }
}

#[cfg(unix)]
#[test]
fn a_target_keeps_its_mode_and_a_link_or_a_pipe_is_written_through() {
    use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
    let (folder, tensor) = (Folder::new(), counting(&[2, 3]));
    std::fs::create_dir(folder.path("store")).unwrap();
    std::fs::set_permissions(folder.put("store/real.npy", ""), PermissionsExt::from_mode(0o600)).unwrap();
    for (link, real) in [("link.npy", "store/real.npy"), ("dangling.npy", "store/new.npy")] {
        symlink(real, folder.path(link)).unwrap();
        assert!(folder.write(link, &tensor.clone().into()).is_symlink() && dense(&folder, real) == tensor);
    }
    assert_eq!(folder.path("store/real.npy").metadata().unwrap().permissions().mode() & 0o777, 0o600);

    let pipe = folder.path("pipe.npy");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let reader = std::thread::spawn(move || std::fs::read(pipe).unwrap());
    assert!(folder.write("pipe.npy", &tensor.into()).metadata().unwrap().file_type().is_fifo());
    assert_eq!(reader.join().unwrap(), std::fs::read(folder.path("link.npy")).unwrap());
}

#[test]
fn older_frames_in_a_folder_are_named() {
    let folder = Folder::new();
    folder.write("frames/", &counting(&[2, 2, 6]).into());
    let notes = |frames| {
        Output::create(folder.path("frames/"))
            .unwrap()
            .write(&counting(&[2, 2, frames]).into())
            .unwrap()
            .notes()
            .concat()
    };
    assert!(notes(5).contains("`frame00006.png`") && notes(6).is_empty());
}

#[test]
fn an_envi_header_is_reused_only_if_it_describes_nothing_else() {
    let (folder, cube) = (Folder::new(), counting(&[3, 4, 5]));
    std::fs::remove_file(folder.write("a.img", &counting(&[2, 2, 2]).into())).unwrap();
    folder.put("a.npy", "");
    std::fs::rename(folder.write("a.img", &cube.clone().into()), folder.path("a.radiance")).unwrap();
    folder.write("a.img", &counting(&[2, 2, 2]).into());
    assert_eq!([dense(&folder, "a.radiance"), dense(&folder, "a.img")], [cube.clone(), counting(&[2, 2, 2])]);
    folder.put("b.bin", "unrelated");
    folder.write("b.hdr", &cube.clone().into());
    assert_eq!(dense(&folder, "b.hdr"), cube);
}
