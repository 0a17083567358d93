//! Real scenes through simulated cameras, beside the simplest rivals. The cases are in Python, as the rivals are.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use super::{Args, files, install_peers};

pub fn run(args: &Args, home: &Path) -> Result<()> {
    let (folder, root) = (home.join("data"), crate::workspace());
    std::fs::create_dir_all(&folder)?;
    let status = Command::new(install_peers(home)?)
        .arg("-B")
        .arg(root.join("benches/peers/instruments.py"))
        .args([&args.data.clone().unwrap_or_else(|| root.join("crates/retensor-cli/samples")), &folder])
        .args([&(!args.no_peers).to_string(), &args.cases])
        .arg(files::build_command()?)
        .envs(["RAYON_NUM_THREADS", "OPENBLAS_NUM_THREADS"].map(|name| (name, args.threads.to_string())))
        .status()?;
    ensure!(status.success(), "the table of instruments could not be made");
    Ok(())
}
