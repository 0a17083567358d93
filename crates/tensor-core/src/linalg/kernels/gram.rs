//! The Gram matrix of narrow rows.
//!
//! The back ends work in tiles several dozen columns wide, so on a triangle this small they do up to
//! twice the work needed.

use ndarray::{ArrayRef2, Axis};

use super::tile::{Block, Store};

/// Beyond this width the back ends' tiles waste little, and they block better.
const MAX_WIDTH: usize = 192;
/// Values of the input that stay in the first-level cache while all tiles use them.
const PANEL_VALUES: usize = 3 << 10;

/// Adds `rowsᵀ rows` to the upper triangle of `out`. Returns false, having done nothing, if the
/// rows are too wide or either matrix does not lie by rows. No dimension is zero.
pub(in crate::linalg) fn add_upper_gram(out: &mut ArrayRef2<f64>, rows: &ArrayRef2<f64>) -> bool {
    let panels = (rows.nrows() / (PANEL_VALUES / rows.ncols()).max(48)).max(1);
    rows.ncols() <= MAX_WIDTH
        && rows.axis_chunks_iter(Axis(0), rows.nrows().div_ceil(panels)).all(|panel| {
            Block::new(out.view_mut(), Store::Add, panel.t(), panel.view())
                .map(|block| block.upper().run())
                .is_some()
        })
}
