//! What is drawn, read back from the output.

use tensor_plot::ndarray::{Array2, array};
use tensor_plot::*;

#[test]
fn a_picture_shows_its_values_with_row_zero_at_the_top() {
    let png = Figure::new(1, (200, 200))
        .panel(Picture::new("", array![[0.0, 1.0], [0.5, f64::NAN]]).grey())
        .to_png()
        .unwrap();
    let mut reader = png::Decoder::new(std::io::Cursor::new(png)).read_info().unwrap();
    let mut pixels = vec![[0; 3]; 200 * 200];
    reader.next_frame(pixels.as_flattened_mut()).unwrap();
    let at = |x: usize, y: usize| pixels[200 * y + x];
    assert_eq!(
        [at(60, 70), at(140, 70), at(60, 160), at(140, 160)],
        [[0; 3], [255; 3], [128; 3], [244, 226, 222]]
    );
}

#[test]
fn text_is_escaped() {
    let chart = LineChart::new("<script>", "a & b", "").line(Line::of_values([1.0, 2.0]).label("</svg>"));
    let svg = Figure::new(1, (300, 200)).panel(chart).to_svg().unwrap();
    assert!(
        svg.contains("&lt;script&gt;") && svg.contains("a &amp; b") && svg.matches("</svg>").count() == 1
    );
}

#[test]
fn empty_constant_and_unplottable_data_still_draw() {
    let charts =
        [vec![], vec![3.0], vec![0.0, 0.0], vec![f64::NAN, -1.0, f64::INFINITY], vec![1e-300, 1e300]]
            .map(|values| LineChart::new("", "", "").line(Line::of_values(values)));
    let figure = Figure::new(4, (200, 150))
        .panels(charts.clone())
        .panels(charts.map(LineChart::log_y))
        .panel(Picture::new("", Array2::zeros((0, 3))));
    assert!(figure.to_png().unwrap().starts_with(b"\x89PNG") && !figure.to_svg().unwrap().contains("NaN"));
    assert!(
        Figure::new(1, (200, 150))
            .panel(HeatMap::new("", ("", &[1.0]), ("", &[1.0]), Array2::zeros((2, 1))))
            .to_svg()
            .is_err()
    );
}
