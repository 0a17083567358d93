//! The report: one self-contained HTML page.

mod figures;

use std::fmt::Write;
use std::path::Path;

use anyhow::Result;
use ndarray::ArrayD;
use retensor::sensing::{Entries, Problem};
use retensor::{Factored, Model, Outcome};
use tensor_io::Metadata;
use tensor_plot::Figure;

use self::figures::Subject;
use crate::summary::{Summary, number};

/// What the job was given, for showing beside its result.
#[derive(Clone, Copy)]
pub enum Given<'a> {
    Entries(&'a Problem<Entries>),
    Tensor(&'a ArrayD<f64>),
    Nothing,
}

const STYLE: &str = "body{font:16px/1.5 system-ui,sans-serif;color:#1c1c1c;background:#fff;max-width:1160px;margin:2em auto;padding:0 1em}\
h1{font-size:1.5em;overflow-wrap:anywhere}h2{font-size:1.15em;margin:2em 0 .2em}p{margin:.3em 0 .8em;color:#444}svg{max-width:100%;height:auto}\
table{border-collapse:collapse}td,th{padding:.15em 1.2em .15em 0;text-align:left;border-bottom:1px solid #e6e6e6;font-variant-numeric:tabular-nums}\
.warning{background:#fff4e0;border-left:4px solid #e69f00;padding:.5em .8em;color:#1c1c1c}.best{font-weight:700}\
.bar{background:#56b4e9;height:.7em}summary{cursor:pointer;margin:.6em 0}";

/// Candidates shown before the rest are folded away.
const LEADERS: usize = 8;

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

pub fn page(
    input: &Path,
    outcome: &Outcome,
    summary: &Summary,
    given: Given<'_>,
    metadata: &Metadata,
) -> Result<String> {
    let title = escape(&input.file_name().unwrap_or(input.as_os_str()).to_string_lossy());
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\
         <title>retensor: {title}</title><style>{STYLE}</style></head><body><h1>{title}</h1>\n"
    );
    if let Some(error) = outcome.estimated_error {
        writeln!(
            page,
            "<p>Expect a relative error of about <b>{}</b> on data that was not given. That is measured on data held out of the fit.</p>",
            number(error)
        )?;
    }
    summary
        .warnings
        .iter()
        .try_for_each(|warning| writeln!(page, "<p class=\"warning\">{}</p>", escape(warning)))?;
    page += "<table>";
    summary.rows().iter().try_for_each(|(name, value)| {
        write!(page, "<tr><th>{}</th><td>{}</td></tr>", escape(name), escape(value))
    })?;
    page += "</table>\n";

    let subject = Subject::new(outcome, given, metadata);
    let mut section = |heading: &str, text: &str, figure: Option<Figure>| -> Result<()> {
        if let Some(figure) = figure {
            writeln!(page, "<h2>{heading}</h2><p>{text}</p>{}", figure.to_svg()?)?;
        }
        Ok(())
    };
    let is_series = outcome.model.shape().len() == 1;
    if is_series {
        section("Series", "The gaps' fills are drawn over the model.", Some(subject.slices()?))?;
    } else {
        section(
            "Slices",
            "A slice and its model share one colour scale. Pale pink marks entries that were not given.",
            Some(subject.slices()?),
        )?;
    }
    if let Model::Ll1(model) = &outcome.model {
        section(
            "Spectra and abundance maps",
            "Each term is one spectrum times one map.",
            Some(figures::terms(model)?),
        )?;
    }
    section(
        if subject.has_no_convergence() { "Singular values" } else { "Convergence and singular values" },
        "Singular values that fall steeply, and then level off, show a low rank under noise.",
        (!is_series).then(|| subject.diagnostics()).transpose()?,
    )?;
    section(
        "Factors",
        "The leading columns of each factor. For an average, those of its largest member.",
        subject.factors()?,
    )?;
    candidates(&mut page, outcome, matches!(given, Given::Tensor(_)))?;
    Ok(page + "</body></html>\n")
}

fn candidates(page: &mut String, outcome: &Outcome, is_decomposition: bool) -> Result<()> {
    let mut ranked: Vec<_> = outcome.candidates.iter().collect();
    ranked.sort_by(|a, b| a.error.total_cmp(&b.error));
    let Some(worst) = ranked.last().map(|candidate| candidate.error.max(f64::MIN_POSITIVE)) else {
        return Ok(());
    };
    let table = |rows: &[&retensor::Candidate]| {
        let row = |candidate: &&retensor::Candidate| {
            format!(
                "<tr><td>{}</td><td>{}</td><td><div class=\"bar\" style=\"width:{:.0}px\"></div></td></tr>",
                escape(&candidate.description),
                number(candidate.error),
                1.0 + 300.0 * candidate.error / worst
            )
        };
        format!(
            "<table><tr><th>Model</th><th>Relative error</th><th></th></tr>{}</table>",
            rows.iter().map(row).collect::<String>()
        )
    };
    let measured = if is_decomposition { "on the tensor itself" } else { "on held-out data" };
    writeln!(
        page,
        "<h2>Candidates</h2><p>The best of the {} that were tried, by their error {measured}.</p>{}",
        ranked.len(),
        table(&ranked[..ranked.len().min(LEADERS)])
    )?;
    if ranked.len() > LEADERS {
        writeln!(
            page,
            "<details><summary>All of them, in the order tried</summary>{}</details>",
            table(&outcome.candidates.iter().collect::<Vec<_>>())
        )?;
    }
    Ok(())
}
