//! Ctrl-C, and the other requests to end.

use anyhow::Result;
use retensor::Cancel;

/// The first request cancels the job, and a second ends the process. A hang-up that `nohup` has made harmless stays so.
pub fn cancel_on_request(cancel: Cancel) -> Result<()> {
    let was_ignored = ignore_hang_ups();
    ctrlc::set_handler(
        move || if cancel.is_cancelled() { std::process::exit(130) } else { cancel.cancel() },
    )?;
    if was_ignored {
        ignore_hang_ups();
    }
    Ok(())
}

/// Returns whether they were ignored before.
#[cfg(unix)]
#[allow(unsafe_code)]
fn ignore_hang_ups() -> bool {
    // SAFETY: ignoring a signal installs no code. The standard library has no call for it.
    unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) == libc::SIG_IGN }
}

#[cfg(not(unix))]
fn ignore_hang_ups() -> bool {
    false
}
