//! The tables of cameras and of MRI scans. Their cases are in Python, beside the rivals.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use super::{Args, THREAD_LIMITS, files, install_peers};

/// `table` names the script in `benches/peers`.
pub fn run(table: &str, args: &Args, home: &Path) -> Result<()> {
    let (folder, root) = (home.join("data"), crate::workspace());
    std::fs::create_dir_all(&folder)?;
    let status = Command::new(install_peers(home)?)
        .arg("-B")
        .arg(root.join(format!("benches/peers/{table}.py")))
        .args([&args.data.clone().unwrap_or_else(|| root.join("crates/retensor-cli/samples")), &folder])
        .args([&(!args.no_peers).to_string(), &args.cases])
        .arg(files::build_command()?)
        .envs(THREAD_LIMITS.map(|name| (name, args.threads.to_string())))
        .status()?;
    ensure!(status.success(), "the table {table} could not be made");
    Ok(())
}
