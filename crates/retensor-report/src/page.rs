//! The report as one self-contained HTML page.

use retensor::{Candidate, Model};
use tensor_plot::{Figure, Panel};

use crate::details::number;
use crate::{Given, Report, Result, solver};

const STYLE: &str = "body{font:16px/1.5 system-ui,sans-serif;color:#1c1c1c;background:#fff;max-width:1160px;margin:2em auto;padding:0 1em}\
h1{font-size:1.5em}h1,td,p{overflow-wrap:anywhere}h2{font-size:1.2em;margin:1.8em 0 .2em}h3{font-size:1em;margin:1.5em 0 .2em}p{margin:.3em 0 .8em;color:#444}\
.panels{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(100%,340px),1fr))}.wide{grid-template-columns:repeat(auto-fill,minmax(min(100%,440px),1fr))}svg{width:100%;height:auto}\
table{border-collapse:collapse;margin:.8em 0}td,th{padding:.2em 1.1em .2em 0;text-align:left;vertical-align:top;border-bottom:1px solid #e6e6e6;font-variant-numeric:tabular-nums}\
.warning{background:#fff4e0;border-left:4px solid #e69f00;padding:.5em .8em;color:#1c1c1c}summary{cursor:pointer;margin:.6em 0}\
@media(max-width:480px){table{font-size:13px}td,th{padding-right:.6em}}";

/// Each panel is a figure of its own, so that a narrow screen can stack them.
pub(crate) const WIDE: (u32, u32) = (480, 250);
pub(crate) const SQUARE: (u32, u32) = (390, 330);

/// Candidates shown before the rest are folded away.
const SHOWN_CANDIDATES: usize = 8;

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

pub(crate) fn panels(panels: Vec<impl Into<Panel>>, size: (u32, u32)) -> Result<String> {
    let figures = panels
        .into_iter()
        .map(|panel| Figure::new(1, size).panel(panel).to_svg())
        .collect::<Result<String, _>>()?;
    Ok(if figures.is_empty() {
        figures
    } else {
        format!("<div class=\"panels{}\">{figures}</div>\n", if size == WIDE { " wide" } else { "" })
    })
}

/// Nothing if there is no body.
pub(crate) fn section(tag: &str, heading: &str, text: &str, body: String) -> String {
    if body.is_empty() { body } else { format!("<{tag}>{heading}</{tag}><p>{text}</p>{body}\n") }
}

pub(crate) fn named_rows(rows: impl IntoIterator<Item = (impl AsRef<str>, String)>) -> String {
    let row = |(name, text): (_, String)| {
        format!("<tr><th>{}</th><td>{}</td></tr>", escape(AsRef::<str>::as_ref(&name)), escape(&text))
    };
    format!("<table>{}</table>\n", rows.into_iter().map(row).collect::<String>())
}

/// The first row is the header.
pub(crate) fn table<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let row = |(number, cells): (usize, [String; N])| {
        let tag = if number == 0 { "th" } else { "td" };
        format!("<tr>{}</tr>", cells.map(|cell| format!("<{tag}>{}</{tag}>", escape(&cell))).concat())
    };
    Some(rows.into_iter().enumerate().map(row).collect::<String>())
        .filter(|rows| !rows.is_empty())
        .map_or_else(String::new, |rows| format!("<table>{rows}</table>\n"))
}

pub(crate) fn warnings(warnings: &[String]) -> String {
    warnings
        .iter()
        .map(|warning| format!("<p class=\"warning\"><b>Warning:</b> {}.</p>", escape(warning)))
        .collect()
}

pub(crate) fn document(title: &str, body: &str) -> String {
    let title = escape(title);
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\
             <title>retensor: {title}</title><style>{STYLE}</style></head><body><h1>{title}</h1>{body}</body></html>\n"
    )
}

impl Report<'_> {
    /// The page: the result in plain words, then the fills and their uncertainty, and the solver's details last.
    pub fn to_html(&self) -> Result<String> {
        let has_intervals = self.outcome.intervals.is_some();
        let scenes = self.scenes()?;
        let is_scene = scenes.is_some();
        let slices = scenes
            .map_or_else(|| self.slices(), Ok)?
            .into_iter()
            .map(|row| panels(row, SQUARE))
            .collect::<Result<String>>()?;
        let terms =
            if let Model::Ll1(model) = &self.outcome.model { solver::terms(model)? } else { Vec::new() };
        let band = if has_intervals { " The band is the interval of each filled value." } else { "" };
        let widths =
            if has_intervals { " The last map shows how uncertain each filled value is." } else { "" };
        let body = [
            named_rows(self.findings()),
            warnings(&self.warnings.clone().unwrap_or_else(|| self.own_warnings())),
            section(
                "h2",
                "Error by channel",
                "The root-mean-square error on held-out values, in each channel's own units, beside that of two plainer ways to fill.",
                table(self.channel_table()),
            ),
            section(
                "h2",
                "Series",
                &format!("A stretch of some series, with their gaps filled.{band}"),
                if is_scene { String::new() } else { panels(self.series()?, WIDE)? },
            ),
            section(
                "h2",
                if is_scene { "Pictures" } else { "Slices" },
                &format!("Pale pink marks where there is nothing to show.{widths}"),
                slices,
            ),
            section(
                "h2",
                "Spectra and abundance maps",
                "Each term is one spectrum times one map.",
                panels(terms, SQUARE)?,
            ),
            section(
                "h2",
                "Predicted against true",
                "Known values that were held out of a trial fit. A perfect fill would lie on the dashed line.",
                panels(self.checks(), SQUARE)?,
            ),
            section("h2", "How it was fitted", "", named_rows(self.details.rows())),
            panels(self.diagnostics()?, SQUARE)?,
            section(
                "h3",
                "Factors",
                "The leading columns of each factor. For an average, those of its largest member.",
                panels(self.factors(), SQUARE)?,
            ),
            self.candidates(),
        ];
        Ok(document(&self.title, &body.concat()))
    }

    fn candidates(&self) -> String {
        let all: Vec<&Candidate> = self.outcome.candidates.iter().collect();
        let mut ranked = all.clone();
        ranked.sort_by(|a, b| a.error.total_cmp(&b.error));
        let listed = |candidates: &[&Candidate]| {
            let rows =
                candidates.iter().map(|candidate| [candidate.description.clone(), number(candidate.error)]);
            table(
                candidates
                    .first()
                    .map(|_| ["Model", "Relative error"].map(str::to_owned))
                    .into_iter()
                    .chain(rows),
            )
        };
        let measured = if matches!(self.given, Given::Tensor(_) | Given::NonZeros(_)) {
            "on the tensor itself"
        } else {
            "on held-out data"
        };
        let rest = if all.len() > SHOWN_CANDIDATES {
            format!("<details><summary>All of them, in the order tried</summary>{}</details>", listed(&all))
        } else {
            String::new()
        };
        let text = format!("The best of the {} that were tried, by their error {measured}.", all.len());
        section("h3", "Candidates", &text, listed(&ranked[..all.len().min(SHOWN_CANDIDATES)]) + &rest)
    }
}
