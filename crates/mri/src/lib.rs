//! Reconstruction of magnetic resonance images from undersampled k-space.

pub mod coils;
