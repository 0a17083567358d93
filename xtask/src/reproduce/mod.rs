//! `cargo xtask reproduce`: each experiment's picture, numbers and verdicts.

mod clips;
mod dynamic_mri;
mod findings;
mod local;
mod midas;
mod rgrad;
mod rules;
mod stotam;
mod trace;
mod tsvrg;
mod unmixing;
mod verdict;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};

use self::findings::{Findings, Lab};

type Experiment = (&'static str, &'static str, fn(&mut Lab) -> Result<()>);

const EXPERIMENTS: [Experiment; 21] = [
    ("stotam-fig1", "StoTAM against StoTIHT, in time (also called fig1)", stotam::figure_1),
    ("rgrad-fig1", "Measurements that RGrad needs, Gaussian", rgrad::figure_1),
    ("rgrad-fig2", "Measurements that RGrad needs, Fourier", rgrad::figure_2),
    ("tsvrg-fig1", "TSVRG against TIHT, small CP tensors", tsvrg::planted::figure_1),
    ("tsvrg-fig2", "TSVRG against TIHT, large CP tensors", tsvrg::planted::figure_2),
    ("tsvrg-fig3", "The Candle video at CP rank 15", tsvrg::candle::figure_3),
    ("tsvrg-fig4", "TSVRG, TIHT and StoTIHT, small Tucker tensors", tsvrg::planted::figure_4),
    ("tsvrg-fig5", "TSVRG, TIHT and StoTIHT, large Tucker tensors", tsvrg::planted::figure_5),
    ("tsvrg-fig6", "The Candle video at Tucker rank (8, 8, 2)", tsvrg::candle::figure_6),
    ("local-fig1", "Local measurements and the condition number", local::figure_1),
    ("local-fig2", "The same from a random start", local::figure_2),
    ("local-video", "A video from local measurements", clips::video),
    ("local-overtake", "Alt-PGD-Min against LRcCS in a long run", clips::overtake),
    ("local-tables", "PSNR, SSIM and FSIM on several clips", clips::tables),
    ("local-mri", "An MRI volume from local measurements", clips::mri),
    ("local-dynamic-mri", "MRI series from each frame's own samples of k-space", dynamic_mri::run),
    ("midas-table1", "Midas-LL1's inertia and estimators on Salinas-A", midas::table_1),
    ("midas-table2", "The same on Pavia", midas::table_2),
    ("midas-table3", "Midas-LL1 against MVNTF on Carphone", midas::table_3),
    ("midas-table4", "Midas-LL1 against MVNTF on Foreman", midas::table_4),
    ("unmixing", "Unmixing beside N-FINDR and VCA", unmixing::run),
];

pub fn run(id: &str, full: bool, data: Option<PathBuf>) -> Result<()> {
    if id == "list" {
        EXPERIMENTS.iter().for_each(|(id, about, _)| println!("{id:<19}{about}"));
        return Ok(());
    }
    let id = if id == "fig1" { "stotam-fig1" } else { id };
    let chosen: Vec<_> = EXPERIMENTS
        .iter()
        .filter(|(own, ..)| id == "all" || *own == id || own.split('-').next() == Some(id))
        .collect();
    ensure!(!chosen.is_empty(), "there is no experiment `{id}`; see `cargo xtask reproduce list`");
    ensure!(data.as_ref().is_none_or(|folder| folder.is_dir()), "--data must name a folder");
    for (id, about, experiment) in chosen {
        println!("{id}: {about}");
        let (began, mut lab) =
            (Instant::now(), Lab { full, data: data.clone(), findings: Findings::default() });
        experiment(&mut lab)?;
        let seconds = began.elapsed().as_secs_f64();
        let projection = match lab.findings.growth.map(|growth| growth * seconds / 60.0) {
            Some(minutes @ ..120.0) => format!("; --full is projected at {minutes:.0} minutes"),
            Some(minutes) => format!("; --full is projected at {:.0} hours", minutes / 60.0),
            None => String::new(),
        };
        lab.findings.publish(id)?;
        println!("  took {seconds:.0} s{projection}\n");
    }
    Ok(())
}
