//! The command line.

mod scenes;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use retensor::{Loss, ModelKind, Rank, SolverKind};
use tensor_io::{DateOrder, Decimal, Layout, ReadOptions};

pub use self::scenes::{Denoise, InstrumentKind, Recover};

/// Recover a low-rank tensor from incomplete or compressed measurements.
///
/// Files may be wide or long tables (CSV, TSV, .xlsx), NetCDF, HDF5, .npy, .npz, .mat, ENVI, NIfTI, .cfl, .y4m,
/// PNG, JPEG, TIFF and GeoTIFF, .tns, or a folder of pictures or matrices. FILE:NAME picks an array or a sheet.
#[derive(Parser)]
#[command(name = "retensor", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Fill in the missing entries of a tensor
    Complete(Complete),
    /// Recover a tensor from a compressive camera, or from any linear measurements
    Recover(Recover),
    /// Remove the noise from a picture, a video, a volume or a cube
    Denoise(Denoise),
    /// Factor a dense or a sparse tensor
    Decompose(Decompose),
    /// Find the materials of a hyperspectral scene, and their share of each pixel
    Unmix(Unmix),
    /// Evaluate a saved model
    Predict(Predict),
    /// Describe a tensor or a saved model
    Info(Info),
    /// Write a tensor in another format
    Convert(Convert),
}

#[derive(Args)]
pub struct Complete {
    /// The tensor; NaN, empty cells and absent rows are missing entries
    pub input: PathBuf,
    /// Entries where this tensor is zero are missing; it may leave out the last modes
    #[arg(long, value_name = "FILE")]
    pub mask: Option<PathBuf>,
    /// Entries equal to this are missing
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    pub missing: Option<f64>,
    /// Also fill the places, such as land, that a NetCDF or GeoTIFF file marks as missing throughout
    #[arg(long)]
    pub fill_unobserved: bool,
    /// Hide this share of the known entries, and score the result on them
    #[arg(long, value_name = "FRACTION", value_parser = fraction)]
    pub hide: Option<f64>,
    /// Hold the factors of a cp or ll1 model non-negative
    #[arg(long)]
    pub nonneg: bool,
    /// How misses are counted; poisson is for counts, with the cp model
    #[arg(long, default_value = "squared", value_parser = loss())]
    pub loss: Loss,
    #[command(flatten)]
    pub ends: Ends,
    /// The share of the true values that intervals hold; a long table gets columns for them [default: 0.9]
    #[arg(long, value_name = "FRACTION", value_parser = fraction)]
    pub level: Option<f64>,
    /// List the readings that were too improbable to fit, in a table or a .tns file
    #[arg(long, value_name = "FILE")]
    pub outliers: Option<PathBuf>,
    /// Fit every reading, however improbable
    #[arg(long, conflicts_with = "outliers")]
    pub no_robust: bool,
    #[command(flatten)]
    pub job: JobArgs,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Ends {
    /// Write the lower end of each value's interval here, in any format
    #[arg(long, value_name = "FILE")]
    pub lower: Option<PathBuf>,
    /// Write the upper end here
    #[arg(long, value_name = "FILE")]
    pub upper: Option<PathBuf>,
}

#[derive(Args)]
pub struct Decompose {
    /// The tensor; entries that a coordinate list or a long table leaves out are zeros
    pub input: PathBuf,
    /// How misses are counted; poisson is for counts, with the cp model
    #[arg(long, default_value = "squared", value_parser = loss())]
    pub loss: Loss,
    /// Run a cp model from this many seeds, keep the best, and say how well they agree [default: 3 for a small job]
    #[arg(long, value_name = "N")]
    pub starts: Option<NonZeroUsize>,
    /// Hold the factors of a cp or ll1 model non-negative
    #[arg(long)]
    pub nonneg: bool,
    /// Pull the abundances of an ll1 model toward a sum of one at every pixel
    #[arg(long)]
    pub sum_to_one: bool,
    #[command(flatten)]
    pub job: JobArgs,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Unmix {
    /// The scene, as rows × columns × bands
    pub scene: PathBuf,
    /// The number of materials [default: estimated]
    #[arg(long, value_name = "N")]
    pub materials: Option<usize>,
    /// Write the abundance maps here, as rows × columns × materials; the name gives the format
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// Write the spectra here, as a table with a row for each band
    #[arg(long, value_name = "FILE")]
    pub spectra: Option<PathBuf>,
    /// Write each pixel's brightness here
    #[arg(long, value_name = "FILE")]
    pub brightness: Option<PathBuf>,
    /// Save the spectra and the abundances as an ll1 model
    #[arg(long, value_name = "MODEL.npz")]
    pub save_model: Option<PathBuf>,
    /// Write a page that shows the spectra and the maps
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Entries where this tensor is zero are missing; it may leave out the last mode
    #[arg(long, value_name = "FILE")]
    pub mask: Option<PathBuf>,
    /// Entries equal to this are missing
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    pub missing: Option<f64>,
    /// The mode that holds the bands, counted from 0 [default: the one named so, or else the last]
    #[arg(long, value_name = "MODE", value_parser = clap::value_parser!(u8).range(0..3))]
    pub band_mode: Option<u8>,
    /// The seed, which matters only for a large scene or one with gaps
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// The number of threads; it does not change the result [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// Print the summary as one JSON object
    #[arg(long)]
    pub json: bool,
    /// Print no plain summary
    #[arg(long, short)]
    pub quiet: bool,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Predict {
    /// A model saved by --save-model
    pub model: PathBuf,
    /// Evaluate only at the coordinates in this .tns file or table
    #[arg(long, value_name = "COORDINATES")]
    pub at: Option<PathBuf>,
    /// Where to write the values
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    #[command(flatten)]
    pub ends: Ends,
    #[command(flatten)]
    pub text: TextArgs,
}

#[derive(Args)]
pub struct Info {
    /// A tensor or a saved model
    pub file: PathBuf,
    /// Entries equal to this are missing
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    pub missing: Option<f64>,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Convert {
    /// The tensor
    pub input: PathBuf,
    /// Where to write it; the name gives the format
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    /// Entries equal to this are missing
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    pub missing: Option<f64>,
    #[command(flatten)]
    pub reading: Reading,
}

/// What the three jobs share.
#[derive(Args)]
pub struct JobArgs {
    /// Write the tensor here; the name gives the format
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// The kind of model
    #[arg(long, default_value = "auto", value_parser = PossibleValuesParser::new(ModelKind::NAMED.iter().map(|kind| kind.name())).try_map(|name| name.parse::<ModelKind>()))]
    pub model: ModelKind,
    /// 15,18,20 (one for each mode), 25, or 3x12 (three terms of rank 12) [default: chosen]
    #[arg(long)]
    pub rank: Option<Rank>,
    /// The algorithm [default: the best for the job]
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(SolverKind::ALL.iter().chain([&SolverKind::Kriging, &SolverKind::CpApr, &SolverKind::PlugAndPlay]).map(|kind| kind.name())).try_map(|name| name.parse::<SolverKind>()))]
    pub solver: Option<SolverKind>,
    /// Stop at this residual, relative to the data
    #[arg(long, value_name = "T", value_parser = non_negative)]
    pub tol: Option<f64>,
    /// The most iterations of any one run [default: 1000]
    #[arg(long, value_name = "N")]
    pub max_iters: Option<usize>,
    /// End with the best model so far after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub time_limit: Option<Duration>,
    /// The seed of everything random
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// The number of threads; it does not change the result [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// Run by itself, even as one task of mpirun or srun
    #[arg(long)]
    pub no_mpi: bool,
    /// Go on from a saved model
    #[arg(long, value_name = "MODEL.npz")]
    pub init: Option<PathBuf>,
    /// Save the model, at intervals and at the end
    #[arg(long, value_name = "MODEL.npz")]
    pub save_model: Option<PathBuf>,
    /// The interval between saves
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, requires = "save_model")]
    pub save_every: Duration,
    /// Score the result against this tensor
    #[arg(long, value_name = "FILE")]
    pub truth: Option<PathBuf>,
    /// Write a page that shows how far to trust the result
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Print the summary as one JSON object
    #[arg(long)]
    pub json: bool,
    /// Print no progress and no plain summary
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub struct Reading {
    /// Fold the array to this shape, such as a bands × pixels matrix to a cube; or the shape of a .tns file
    #[arg(long, value_delimiter = ',', value_name = "N1,N2,…")]
    pub shape: Option<Vec<usize>>,
    /// How a table holds its values [default: detected]
    #[arg(long)]
    layout: Option<LayoutArg>,
    /// A long table's column of values [default: the last]
    #[arg(long, value_name = "COLUMN")]
    value: Option<String>,
    /// A table's key columns, one for each mode [default: detected]
    #[arg(long, value_delimiter = ',', value_name = "A,B,…")]
    keys: Vec<String>,
    /// Average repeated coordinates instead of refusing them
    #[arg(long)]
    average_duplicates: bool,
    #[command(flatten)]
    text: TextArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub struct TextArgs {
    /// The code page of a table that is not Unicode [default: windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The order of a date such as 01/02/2024, where the dates do not show it
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrderArg>,
    /// The decimal mark, where the numbers do not show it
    #[arg(long, value_name = "MARK")]
    decimal: Option<DecimalArg>,
}

#[derive(Clone, Copy, ValueEnum)]
#[allow(clippy::enum_variant_names, reason = "they are the flag's values")]
enum DateOrderArg {
    DayFirst,
    MonthFirst,
    YearFirst,
}

#[derive(Clone, Copy, ValueEnum)]
enum LayoutArg {
    /// A row for each time or sample, and a column for each channel
    Wide,
    /// A row for each entry: its keys, and one value
    Long,
}

#[derive(Clone, Copy, ValueEnum)]
enum DecimalArg {
    Point,
    Comma,
}

impl TextArgs {
    pub fn options(&self) -> ReadOptions {
        let options = self.encoding.iter().fold(ReadOptions::new(), |options, label| options.encoding(label));
        let options = match self.date_order {
            Some(DateOrderArg::DayFirst) => options.date_order(DateOrder::DayFirst),
            Some(DateOrderArg::MonthFirst) => options.date_order(DateOrder::MonthFirst),
            Some(DateOrderArg::YearFirst) => options.date_order(DateOrder::YearFirst),
            None => options,
        };
        match self.decimal {
            Some(DecimalArg::Point) => options.decimal(Decimal::Point),
            Some(DecimalArg::Comma) => options.decimal(Decimal::Comma),
            None => options,
        }
    }
}

impl Reading {
    /// `missing` is the value of `--missing`.
    pub fn options(&self, missing: Option<f64>) -> ReadOptions {
        let keys: Vec<&str> = self.keys.iter().map(String::as_str).collect();
        let options = self.text.options().keys(&keys).average_duplicates(self.average_duplicates);
        let options = self.value.iter().fold(options, |options, column| options.value(column));
        let options = missing.into_iter().fold(options, ReadOptions::missing_mark);
        let options = match self.layout {
            Some(LayoutArg::Wide) => options.layout(Layout::Wide),
            Some(LayoutArg::Long) => options.layout(Layout::Long),
            None => options,
        };
        self.shape.iter().fold(options, |options, shape| options.shape(shape))
    }
}

fn loss() -> impl TypedValueParser<Value = Loss> {
    PossibleValuesParser::new(Loss::ALL.iter().map(|loss| loss.name())).try_map(|name| name.parse::<Loss>())
}

fn non_negative(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|value: &f64| value.is_finite() && *value >= 0.0)
        .ok_or_else(|| "it must be a number, zero or more".to_owned())
}

fn fraction(text: &str) -> Result<f64, String> {
    non_negative(text)
        .ok()
        .filter(|&value| value > 0.0 && value < 1.0)
        .ok_or_else(|| "it must be between 0 and 1, such as 0.9".to_owned())
}

fn seconds(text: &str) -> Result<Duration, String> {
    non_negative(text).map(|value| Duration::try_from_secs_f64(value).unwrap_or(Duration::MAX))
}
