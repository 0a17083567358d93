//! Sparse decomposition and unmixing.

use ndarray::{Array3, Axis};

use crate::Desk;

#[test]
fn what_a_list_leaves_out_is_zero_to_decompose() {
    let desk = Desk::new();
    desk.put_text("in.tns", "1 1 1 2\n1 2 1 4\n3 3 2 5\n");
    desk.put("truth.npy", desk.get("in.tns").mapv(|count| if count.is_nan() { 0.0 } else { count }));
    for flags in ["--rank 2", "--rank 2 --nonneg", "--rank 2 --loss poisson", "--rank 2,2,2", "--rank 2x1"] {
        desk.run(&format!("decompose in.tns {flags} -o out.npy --report out.html"));
        assert!(desk.error_of("out.npy") < 1e-6, "{flags}");
    }
    let summary = desk.json("decompose in.tns --rank 2 --starts 4");
    assert!(
        summary["starts"] == 4
            && summary["agreement"].as_f64().unwrap() > 0.99
            && summary["core_consistency"].as_f64().unwrap() > 99.0
    );
    desk.put_text("gap.tns", "1 1 1 2\n2 2 2 nan\n");
    assert!(
        String::from_utf8_lossy(&desk.command("decompose gap.tns").output().unwrap().stderr)
            .contains("retensor complete")
    );
}

#[test]
fn unmixing_keeps_the_wavelengths_and_the_place_of_a_scene() {
    let desk = Desk::new();
    let spectra = [[900.0, 700.0, 200.0, 100.0, 50.0], [100.0, 300.0, 800.0, 600.0, 500.0]];
    let share = |row: usize| (row as f64 / 7.0).min(1.0);
    desk.put(
        "in.hdr",
        Array3::from_shape_fn((12, 9, 5), |(row, _, band)| {
            share(row) * spectra[0][band] + (1.0 - share(row)) * spectra[1][band]
        })
        .into_dyn(),
    );
    let place = "map info = {UTM, 1, 1, 500000, 4000000, 30, 30, 11, North}\n";
    desk.put_text(
        "in.hdr",
        desk.text("in.hdr") + place + "wavelength = {400, 500, 600, 700, 800}\nwavelength units = nm\n",
    );
    let summary = desk.json("unmix in.hdr -o maps.hdr --spectra spectra.csv --brightness light.tif --save-model m.npz --report r.html");
    assert!(summary["materials"] == 2 && summary["materials_estimated"] == true);
    assert!(
        desk.text("maps.hdr").contains(place)
            && !desk.text("maps.hdr").contains("wavelength")
            && desk.text("r.html").contains("wavelength (nm)")
    );
    assert!(
        desk.text("spectra.csv").starts_with("wavelength (nm),material 1,material 2\n400,"),
        "{}",
        desk.text("spectra.csv")
    );
    assert!(
        desk.get("maps.hdr")
            .index_axis(Axis(2), 0)
            .indexed_iter()
            .all(|(at, own)| (own - share(at[0])).abs() < 1e-4)
    );
    desk.run("unmix in.hdr -o frames/");
    assert!((desk.get("frames/") / 255.0 - desk.get("maps.hdr")).iter().all(|miss| miss.abs() < 0.003));
    desk.put("truth.npy", desk.get("in.hdr"));
    desk.run("predict m.npz -o again.npy");
    assert!(desk.error_of("again.npy") < 1e-4);
}
