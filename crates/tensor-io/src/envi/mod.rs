//! ENVI: a text header beside raw data. A cube is lines × samples × bands.

mod files;
mod lists;
mod output;

use std::io::Write;
use std::path::Path;

use ndarray::{ArrayD, Axis};

pub(crate) use self::files::is_data;
use self::files::{data_beside, has_extension, header_beside};
pub(crate) use self::lists::bad_bands;
use self::lists::list;
pub(crate) use self::output::output_names;
use crate::bytes::{Fields, entry_count, load, take, with_file};
use crate::element::{Codes, Element::*};
use crate::error::{Parsed, fault, quoted};
use crate::{Dataset, Metadata, marks};

const TYPES: Codes =
    Codes(&[(1, U8), (2, I16), (3, I32), (4, F32), (5, F64), (12, U16), (13, U32), (14, I64), (15, U64)]);
/// For each interleave, the cube's axes from slowest to fastest in the file.
const INTERLEAVES: [(&str, [usize; 3]); 3] = [("bsq", [2, 0, 1]), ("bil", [0, 2, 1]), ("bip", [0, 1, 2])];
/// These describe the raw data, and are written anew. All other fields are carried over.
const LAYOUT_FIELDS: [&str; 12] = [
    "file compression",
    "major frame offsets",
    "minor frame offsets",
    "samples",
    "lines",
    "bands",
    "header offset",
    "file type",
    "data type",
    "interleave",
    "byte order",
    "data ignore value",
];

/// These turn the stored numbers into radiance or reflectance.
const CALIBRATION_FIELDS: [&str; 5] = [
    "data gain values",
    "data offset values",
    "data reflectance gain values",
    "data reflectance offset values",
    "reflectance scale factor",
];

fn parse_header(bytes: &[u8]) -> Parsed<Vec<(String, String)>> {
    // Such a header opens with its own length.
    if [348_u32, 540]
        .iter()
        .any(|len| bytes.starts_with(&len.to_le_bytes()) || bytes.starts_with(&len.to_be_bytes()))
    {
        return Err(fault!("it is a NIfTI or Analyze pair, not ENVI; save it as one .nii file"));
    }
    let (text, _) = crate::table::decode_text(bytes, None)?;
    let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with(';'));
    if !lines.next().is_some_and(|line| line.to_uppercase().starts_with("ENVI")) {
        return Err(fault!("its header does not start with ENVI"));
    }
    let mut fields = Vec::new();
    while let Some(line) = lines.next() {
        let Some((key, value)) = line.split_once('=') else { continue };
        let mut value = value.trim().to_owned();
        while value.starts_with('{') && !value.ends_with('}') {
            value = value
                + "\n"
                + lines
                    .next()
                    .ok_or_else(|| fault!("its header is truncated within {}", quoted(key.trim())))?;
        }
        fields.push((key.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase(), value));
    }
    Ok(fields)
}

pub(crate) fn read(path: &Path) -> Parsed<Dataset> {
    let (header, data) = if has_extension(path, "hdr") {
        (Some(path.to_owned()), data_beside(path))
    } else {
        (header_beside(path), Some(path.to_owned()))
    };
    let fields = parse_header(&load(&header.ok_or_else(|| fault!("there is no .hdr file beside it"))?)?)?;
    let field = |key: &str| fields.iter().rfind(|(own, _)| own == key).map(|(_, value)| value.as_str());
    let number = |key: &str, default: Option<usize>| match field(key) {
        Some(value) => value
            .parse()
            .map_err(|_| fault!("`{key}` in its header is {}, not a whole number", quoted(value))),
        None => default.ok_or_else(|| fault!("its header has no `{key}`")),
    };
    let (shape, code) = (
        [number("lines", None)?, number("samples", None)?, number("bands", None)?],
        number("data type", None)?,
    );
    let element = TYPES.element(code).ok_or_else(|| {
        fault!(
            "its data type {code} is {}, and only real numbers can be read",
            if matches!(code, 6 | 9) { "complex" } else { "unknown" }
        )
    })?;
    let interleave = field("interleave")
        .or((shape[2] == 1).then_some("bsq"))
        .ok_or_else(|| fault!("its header has no `interleave`"))?;
    let (_, axes) = INTERLEAVES
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(interleave))
        .ok_or_else(|| fault!("its interleave {} is not bsq, bil or bip", quoted(interleave)))?;
    let mut bytes = load(
        &data.ok_or_else(|| fault!("there is no data file (.img, .dat, .raw or no ending) beside it"))?,
    )?;
    let refuse = |key: &str| {
        fault!("`{key}` in its header is {}, which is not supported", quoted(field(key).unwrap_or_default()))
    };
    let is_other_type = |kind: &str| {
        ["tiff", "meta", "hdf", "jpeg", "virtual"].iter().any(|word| kind.to_lowercase().contains(word))
    };
    let checks = [
        ("file type", field("file type").is_some_and(is_other_type)),
        ("byte order", number("byte order", Some(0))? > 1),
        ("file compression", number("file compression", Some(0))? > 1),
        (
            "minor frame offsets",
            field("minor frame offsets").is_some_and(|text| list(text).iter().any(|&offset| offset != 0.0)),
        ),
    ];
    if let Some((key, _)) = checks.iter().find(|(_, fails)| *fails) {
        return Err(refuse(key));
    }
    // A major frame is one line with all its bands, and has these many bytes before and after it.
    let [before, after] = match field("major frame offsets").map_or(vec![0.0; 2], list)[..] {
        [0.0, 0.0] => [0; 2],
        [before @ 0.0..1e9, after @ 0.0..1e9] if axes[0] == 0 => [before as usize, after as usize],
        _ => return Err(refuse("major frame offsets")),
    };
    entry_count(&shape)?;
    let (mut offset, line) = (number("header offset", Some(0))?, shape[1] * shape[2] * element.size());
    let declared = (before + line + after).saturating_mul(shape[0]).saturating_add(offset);
    if number("file compression", Some(0))? == 1 {
        bytes = take(&mut flate2::read::MultiGzDecoder::new(&bytes[..]), declared)?;
    }
    let mut notes = Vec::from_iter((bytes.len() > declared).then(|| {
        format!("the data file has {} bytes, and its header declares only {declared}; check its sizes and its data type", bytes.len())
    }));
    if before + after > 0 {
        let frames = Fields { bytes: &bytes, big_endian: false }
            .slice(offset, declared - offset)?
            .chunks_exact(before + line + after);
        (bytes, offset) = (frames.flat_map(|frame| &frame[before..][..line]).copied().collect(), 0);
    }
    let source = Fields { bytes: &bytes, big_endian: number("byte order", Some(0))? == 1 };
    let stored = element.read(source, offset, &axes.map(|axis| shape[axis]), false)?;
    let mut cube = stored.permuted_axes(
        (0..3).filter_map(|axis| axes.iter().position(|&own| own == axis)).collect::<Vec<_>>(),
    );
    if let Some(text) = field("data ignore value") {
        let ignored: f64 = text
            .parse()
            .map_err(|_| fault!("`data ignore value` in its header is {}, not a number", quoted(text)))?;
        marks::clear(&mut cube, ignored, element);
    }
    let changes_values = |key: &&str| {
        field(key)
            .is_some_and(|text| list(text).iter().any(|&factor| factor != f64::from(!key.contains("offset"))))
    };
    let unapplied: Vec<String> = CALIBRATION_FIELDS.into_iter().filter(changes_values).map(quoted).collect();
    if !unapplied.is_empty() {
        notes.push(format!(
            "the values are the stored ones, without {}; only an ENVI output keeps those fields",
            unapplied.join(", ")
        ));
    }
    if let bad @ [_, ..] = &bad_bands(&fields)[..] {
        notes.push(format!("`bbl` marks {} bands as bad, the first being band {} (counted from 0); only `complete` takes them as missing", bad.len(), bad[0]));
    }
    let mut dataset = Dataset::dense(cube, element);
    (dataset.metadata.envi, dataset.metadata.notes) = (fields, notes);
    Ok(dataset)
}

/// Writes into the folder of `path`, under the names that suit `target`.
pub(crate) fn write(path: &Path, target: &Path, tensor: &ArrayD<f64>, metadata: &Metadata) -> Parsed<()> {
    let cube = if tensor.ndim() == 2 { tensor.view().insert_axis(Axis(2)) } else { tensor.view() };
    let (element, code) = TYPES.choose(metadata.element, tensor);
    let inherited = |name: &str| {
        metadata.envi.iter().any(|(key, value)| key == "interleave" && value.eq_ignore_ascii_case(name))
    };
    let (header, data) = output_names(target)?;
    let [header, data] = [header, data].map(|file| path.with_file_name(file.file_name().unwrap_or_default()));
    let chosen = INTERLEAVES
        .iter()
        .find(|(name, _)| has_extension(&data, name))
        .or_else(|| INTERLEAVES.iter().find(|(name, _)| inherited(name)));
    let (interleave, axes) = chosen.unwrap_or(&INTERLEAVES[0]);
    with_file(&header, |out| {
        let [lines, samples, bands] = [0, 1, 2].map(|axis| cube.shape()[axis]);
        writeln!(
            out,
            "ENVI\nsamples = {samples}\nlines = {lines}\nbands = {bands}\nheader offset = 0\nfile type = ENVI Standard"
        )?;
        writeln!(out, "data type = {code}\ninterleave = {interleave}\nbyte order = 0")?;
        let mut carried = metadata.envi.iter().filter(|(key, _)| !LAYOUT_FIELDS.contains(&key.as_str()));
        Ok(carried.try_for_each(|(key, value)| writeln!(out, "{key} = {value}"))?)
    })?;
    with_file(&data, |out| Ok(element.write(cube.permuted_axes(axes.to_vec()), out)?))
}
