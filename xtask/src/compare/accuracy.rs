//! Real data with no flags. The cases are in Python, since the published masks come from NumPy's generators.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use super::{Args, install_peers, worker};

pub fn run(args: &Args, home: &Path) -> Result<()> {
    let (folder, root) = (home.join("data"), crate::workspace());
    std::fs::create_dir_all(&folder)?;
    std::fs::write(folder.join("task.json"), r#"{"ranks": [], "target": 0, "seed": 0}"#)?;
    let ours = worker("complete, no flags", &folder)?;
    let status = Command::new(install_peers(home)?)
        .arg("-B")
        .arg(root.join("benches/peers/accuracy.py"))
        .args([&args.data.clone().unwrap_or_else(|| root.join("crates/retensor-cli/samples")), &folder])
        .args([&(!args.no_peers).to_string(), &args.cases])
        .arg(ours.get_program())
        .args(ours.get_args())
        .env("RAYON_NUM_THREADS", args.threads.to_string())
        .status()?;
    ensure!(status.success(), "the accuracy table could not be made");
    Ok(())
}
