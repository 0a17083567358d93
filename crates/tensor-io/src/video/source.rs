//! What is kept of a video, to write one like it.

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Video {
    pub(super) shape: [usize; 3],
    pub(super) bits: usize,
    /// The header line after its first word.
    pub(super) parameters: Vec<u8>,
    /// Both colour planes of each frame.
    pub(super) colour: Vec<Vec<u8>>,
}
