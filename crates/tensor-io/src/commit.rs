//! Putting finished files in place.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use tempfile::{NamedTempFile, TempDir};

use crate::Result;
use crate::error::Fault;

/// Linux follows no more links than this.
const MAX_LINKS: usize = 40;
/// While a file is written, it is synced whenever it has grown by so many bytes.
const WORTH_SYNCING: u64 = 1 << 21;
const LOOK_EVERY: Duration = Duration::from_millis(1);

/// Finished files that are not yet in place. Dropping this removes them.
#[derive(Debug)]
#[must_use = "nothing is in place until `commit` is called"]
pub struct Written {
    pub(crate) staging: TempDir,
    /// Where each file of the staging folder goes, under its own name.
    pub(crate) folder: PathBuf,
    pub(crate) notes: Vec<String>,
}

impl Written {
    /// What the user should know about the result, such as older frames that stay in its folder.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Moves the files into place, each once it is on the disk. A file that is replaced keeps its
    /// permissions, a link is written through, and a pipe is written to.
    pub fn commit(self) -> Result<()> {
        let staged = || {
            fs::create_dir_all(&self.folder)?;
            fs::read_dir(self.staging.path())?.collect::<io::Result<Vec<_>>>()
        };
        staged().map_err(|error| Fault::Io(error).at(&self.folder))?.iter().try_for_each(|file| {
            let target = self.folder.join(file.file_name());
            place(&file.path(), &target).map_err(|error| Fault::Io(error).at(&target))
        })
    }
}

/// Runs `write`, and meanwhile sends what it has put in the file to the disk, which leaves the last sync little to wait for.
pub(crate) fn syncing_behind<T>(path: &Path, write: impl FnOnce() -> T) -> io::Result<T> {
    let (is_writing, ended) = mpsc::channel::<()>();
    let sync = move || {
        let mut synced = 0;
        while ended.recv_timeout(LOOK_EVERY) == Err(RecvTimeoutError::Timeout) {
            if let Some(len) =
                fs::metadata(path).ok().map(|file| file.len()).filter(|&len| len >= synced + WORTH_SYNCING)
            {
                // The system reports a failed write to one sync only, so this one's error must not be lost.
                File::options().write(true).open(path)?.sync_data()?;
                synced = len;
            }
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let (helper, result) = (std::thread::Builder::new().spawn_scoped(scope, sync), write());
        drop(is_writing);
        helper.ok().and_then(|helper| helper.join().ok()).unwrap_or(Ok(())).map(|()| result)
    })
}

/// Where a chain of links ends, whether or not a file is there yet.
fn followed(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(next) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(next);
    }
    Err(io::Error::other("its links go round in a circle"))
}

fn place(staged: &Path, target: &Path) -> io::Result<()> {
    let old = fs::metadata(target).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return io::copy(&mut File::open(staged)?, &mut File::options().write(true).open(target)?).map(drop);
    }
    let (target, mut file) = (followed(target)?, File::options().read(true).write(true).open(staged)?);
    let folder = target.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let finish = |file: &File, fresh: &File| {
        #[cfg(unix)]
        if let Some(old) = &old {
            use std::os::unix::fs::{MetadataExt, fchown};
            // Only root can keep another's file theirs, and only a member can keep the group.
            fchown(file, Some(old.uid()), Some(old.gid()))
                .or_else(|_| fchown(file, None, Some(old.gid())))
                .ok();
        }
        file.set_permissions(old.as_ref().unwrap_or(&fresh.metadata()?).permissions())?;
        file.sync_all()
    };
    finish(&file, &file)?;
    match fs::rename(staged, &target) {
        Err(error) if error.kind() == io::ErrorKind::CrossesDevices => {
            let mut copy = NamedTempFile::with_prefix_in(".retensor-", folder)?;
            io::copy(&mut file, &mut copy)?;
            finish(copy.as_file(), &file)?;
            copy.persist(&target)?;
        }
        other => other?,
    }
    // Not every system can sync a folder, and the file is whole either way.
    File::open(folder).and_then(|folder| folder.sync_all()).ok();
    Ok(())
}
