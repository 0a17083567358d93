//! Sampled coordinates as a tree of common prefixes (compressed sparse fibres).

use std::ops::Range;

/// Entries that one task should handle, at least.
const TASK_ENTRIES: usize = 1 << 14;

/// The nodes at one depth: every distinct prefix of that length, in C order.
#[derive(Clone, Debug, Default)]
pub(super) struct Level {
    /// Each node's index along this level's mode.
    pub(super) indices: Vec<u32>,
    /// Node n has the children `starts[n]..starts[n + 1]` in the next level. Empty for the last level.
    pub(super) starts: Vec<u32>,
}

impl Level {
    #[inline]
    pub(super) fn children(&self, node: usize) -> Range<usize> {
        self.starts[node] as usize..self.starts[node + 1] as usize
    }
}

/// The nodes of the last level are the entries, and those of the level before it are the fibres.
#[derive(Clone, Debug)]
pub(super) struct Tree {
    pub(super) levels: Vec<Level>,
}

/// Whole consecutive fibres: for each level, the nodes that lead to them.
pub(super) type Span = Vec<Range<usize>>;

impl Tree {
    /// A tree for two or more modes, to be filled in C order and then finished.
    pub(super) fn new(order: usize) -> Self {
        Self { levels: vec![Level::default(); order] }
    }

    /// Makes room in an empty tree for so many entries.
    pub(super) fn reserve(&mut self, count: usize) {
        let leaf = self.levels.len() - 1;
        self.levels[leaf].indices = tensor_core::memory::with_capacity(count);
    }

    /// Appends entries to the fibre whose other indices are `prefix`.
    pub(super) fn extend(&mut self, prefix: &[usize], positions: impl IntoIterator<Item = usize>) {
        let leaf = prefix.len();
        let before = self.levels[leaf].indices.len();
        self.levels[leaf].indices.extend(positions.into_iter().map(|position| position as u32));
        self.add_fibre(prefix, before..self.levels[leaf].indices.len());
    }

    /// The same for entries that the last level has already.
    pub(super) fn add_fibre(&mut self, prefix: &[usize], entries: Range<usize>) {
        let (leaf, before) = (prefix.len(), entries.start);
        if entries.is_empty() {
            return;
        }
        let shared = prefix
            .iter()
            .zip(&self.levels)
            .take_while(|&(&index, level)| level.indices.last() == Some(&(index as u32)))
            .count();
        for (depth, &index) in prefix.iter().enumerate().skip(shared) {
            let first_child = if depth + 1 == leaf { before } else { self.levels[depth + 1].indices.len() };
            self.levels[depth].indices.push(index as u32);
            self.levels[depth].starts.push(first_child as u32);
        }
    }

    /// Appends entries from their coordinates, row after row. Returns false on reaching one that is out of C order.
    pub(super) fn extend_while_ascending(&mut self, mut rows: &[usize]) -> bool {
        let (order, leaf) = (self.levels.len(), self.levels.len() - 1);
        while let Some(first) = rows.get(..order) {
            let pairs = rows.chunks_exact(order).zip(rows[order..].chunks_exact(order));
            let goes_on = |(row, next): &(&[usize], &[usize])| {
                row[leaf] < next[leaf] && (0..leaf).all(|mode| row[mode] == next[mode])
            };
            let (fibre, later) = rows.split_at((pairs.take_while(goes_on).count() + 1) * order);
            if later.get(..leaf).is_some_and(|next| next <= &first[..leaf]) {
                return false;
            }
            self.extend(&first[..leaf], fibre.chunks_exact(order).map(|row| row[leaf]));
            rows = later;
        }
        true
    }

    pub(super) fn finish(mut self) -> Self {
        for depth in 1..self.levels.len() {
            let end = self.levels[depth].indices.len() as u32;
            self.levels[depth - 1].starts.push(end);
        }
        self
    }

    #[inline]
    pub(super) fn positions(&self) -> &[u32] {
        &self.levels[self.levels.len() - 1].indices
    }

    #[inline]
    pub(super) fn fibres(&self) -> &Level {
        &self.levels[self.levels.len() - 2]
    }

    /// Calls `visit` with the prefix and the range of entries of each fibre of these consecutive spans, in order.
    pub(super) fn for_each_fibre(&self, spans: &[Span], mut visit: impl FnMut(&[usize], Range<usize>)) {
        let (Some(first), Some(last)) = (spans.first(), spans.last()) else { return };
        let depth = self.levels.len() - 1;
        let (mut nodes, mut prefix): (Vec<usize>, _) =
            (first.iter().map(|nodes| nodes.start).collect(), vec![0; depth]);
        for fibre in first[depth - 1].start..last[depth - 1].end {
            nodes[depth - 1] = fibre;
            for level in (0..depth).rev() {
                if level + 1 < depth && self.levels[level].children(nodes[level]).end == nodes[level + 1] {
                    nodes[level] += 1;
                }
                prefix[level] = self.levels[level].indices[nodes[level]] as usize;
            }
            visit(&prefix, self.fibres().children(fibre));
        }
    }

    /// Cuts the entries into spans of similar size, by the data alone and never by the number of
    /// threads. Each span has its own sums of `accumulator_rows` rows, which must stay cheap beside it.
    pub(super) fn spans(&self, accumulator_rows: usize) -> Vec<Span> {
        let total = self.positions().len();
        let wanted = (total / TASK_ENTRIES).min(total / (16 * accumulator_rows.max(1))).clamp(1, 64);
        let count = 1 << wanted.ilog2();
        let mut cuts: Vec<usize> = (0..=count)
            .map(|part| {
                self.fibres().starts.partition_point(|&start| (start as usize) < total * part / count)
            })
            .collect();
        cuts.dedup();
        cuts.windows(2).map(|pair| self.span(pair[0]..pair[1])).collect()
    }

    fn span(&self, fibres: Range<usize>) -> Span {
        let starts = &self.fibres().starts;
        let mut span = vec![starts[fibres.start] as usize..starts[fibres.end] as usize, fibres];
        for level in self.levels.iter().rev().skip(2) {
            let children = &span[span.len() - 1];
            let parent = |child: usize| level.starts.partition_point(|&start| start as usize <= child) - 1;
            span.push(parent(children.start)..parent(children.end - 1) + 1);
        }
        span.reverse();
        span
    }
}

/// Sums a term of each span, or of no span if there is none, in a fixed binary tree. So the result is
/// the same on any number of threads.
pub(super) fn sum_over<T: Send>(
    spans: &[Span],
    term: &(impl Fn(&[Span]) -> T + Sync),
    add: &(impl Fn(T, T) -> T + Sync),
) -> T {
    if spans.len() <= 1 {
        return term(spans);
    }
    let (first, second) = spans.split_at(spans.len() / 2);
    let (first, second) = rayon::join(|| sum_over(first, term, add), || sum_over(second, term, add));
    add(first, second)
}
