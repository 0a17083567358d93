//! The arguments of `recover` and `denoise`.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use retensor::{ModelKind, Options, PatternOrder, Quality};

use super::{JobArgs, Reading, non_negative, seconds};

#[derive(Args)]
pub struct Recover {
    /// What was recorded, with NaN for what was not; for --operator a vector of m, or with --local n2 × m
    #[arg(long, value_name = "Y", required_unless_present = "simulate")]
    pub measurements: Option<PathBuf>,
    /// In place of --measurements: measure this tensor, with --noise if given, recover it, and score the result
    #[arg(long, value_name = "TRUTH", conflicts_with_all = ["measurements", "truth"])]
    pub simulate: Option<PathBuf>,
    /// A dense or a sparse matrix, m × n1 × … × nd or m × N; with --local, n2 × m × n1 × n3
    #[arg(long, value_name = "A", required_unless_present = "instrument")]
    pub operator: Option<PathBuf>,
    /// Each lateral slice has its own measurements
    #[arg(long, conflicts_with_all = ["instrument", "quality", "noise"])]
    pub local: bool,
    /// The tensor's shape, in C order, for an m × N operator, for blocks, or with --trajectory
    #[arg(long, value_delimiter = ',', value_name = "N1,N2,…", conflicts_with = "local")]
    pub shape: Option<Vec<usize>>,
    /// The kind of camera, or an MRI scanner
    #[arg(long, value_name = "KIND")]
    pub instrument: Option<InstrumentKind>,
    /// The camera's mask, which may be grey; for hadamard and fourier, zero where nothing was measured [default with --simulate: random]
    #[arg(long, value_name = "M", requires = "instrument")]
    pub mask: Option<PathBuf>,
    /// The pixels by which cassi moves each band; it may be negative or a fraction [default: 2]
    #[arg(long, value_name = "PIXELS", requires = "instrument", allow_hyphen_values = true)]
    pub shift: Option<f64>,
    /// The order of hadamard's patterns [default: natural]
    #[arg(long, requires = "instrument", value_parser = PossibleValuesParser::new(["natural", "sequency"]).try_map(|name| name.parse::<PatternOrder>()))]
    pub order: Option<PatternOrder>,
    /// For fourier: the coils' sensitivity maps, or auto to estimate them; the last mode of the measurements is then the coils
    #[arg(long, value_name = "MAPS|auto", requires = "instrument")]
    pub coils: Option<PathBuf>,
    /// For fourier: where the samples lie, as samples × frames × 2 or 3, in cycles for the field of view
    #[arg(long, value_name = "T", requires = "instrument")]
    pub trajectory: Option<PathBuf>,
    /// The order of the modes in the measurements, the mask and the output; fourier also has depth, slice, coil, sample and spoke [default: row,column,frame]
    #[arg(long, value_delimiter = ',', value_name = "A,B,…", requires = "instrument")]
    pub modes: Option<Vec<String>>,
    #[command(flatten)]
    pub scene: SceneArgs,
    #[command(flatten)]
    pub job: JobArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum InstrumentKind {
    /// Coded video, with a --mask of rows × columns × frames
    Snapshot,
    /// A coded spectral snapshot, with a --mask and a --shift
    Cassi,
    /// One --operator for every block of a picture of this --shape
    Blocks,
    /// A single-pixel camera
    Hadamard,
    /// MRI, from complex and centred k-space
    Fourier,
}

/// What the jobs on real scenes share.
#[derive(Args)]
pub struct SceneArgs {
    /// The deviation of the noise in the data [default: estimated]
    #[arg(long, value_name = "DEVIATION", value_parser = non_negative)]
    pub noise: Option<f64>,
    /// How much time to spend on a picture, a video or a cube [default: normal]
    #[arg(long, value_parser = PossibleValuesParser::new(["fast", "normal", "best"]).try_map(|name| name.parse::<Quality>()))]
    quality: Option<Quality>,
}

impl SceneArgs {
    pub fn apply(&self, options: Options) -> Options {
        self.quality.into_iter().fold(self.noise.into_iter().fold(options, Options::noise), Options::quality)
    }
}

#[derive(Args)]
pub struct Denoise {
    /// Rows × columns, and then perhaps frames, slices or bands, and colours
    pub input: PathBuf,
    /// Write the tensor here; the name gives the format
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    pub scene: SceneArgs,
    /// End with the result so far after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,
    /// The seed of everything random
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// The number of threads; it does not change the result [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Score the result against this tensor
    #[arg(long, value_name = "FILE")]
    truth: Option<PathBuf>,
    /// Write a page that shows the input, the result and what was removed
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
    /// Print no progress and no plain summary
    #[arg(long, short)]
    quiet: bool,
    #[command(flatten)]
    pub reading: Reading,
}

impl Denoise {
    /// It has no model to choose, save or go on from.
    pub fn job_args(&self) -> JobArgs {
        let &Self { time_limit, seed, threads, json, quiet, .. } = self;
        let (output, truth, report) = (self.output.clone(), self.truth.clone(), self.report.clone());
        JobArgs {
            output,
            truth,
            report,
            time_limit,
            seed,
            threads,
            json,
            quiet,
            model: ModelKind::Auto,
            rank: None,
            solver: None,
            tol: None,
            max_iters: None,
            no_mpi: true,
            init: None,
            save_model: None,
            save_every: Duration::MAX,
        }
    }
}
