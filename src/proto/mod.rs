//! The messages and services of `proto/rid/v1/`, for those who drive the stream themselves.
//!
//! Later releases may add fields and variants: build messages with `..Default::default()`, and match with `_`.

pub(crate) mod codec;
mod convert;
pub(crate) mod packed;

#[allow(
    missing_docs,
    clippy::large_enum_variant,
    clippy::allow_attributes_without_reason,
    reason = "generated from the proto"
)]
mod rid {
    pub mod v1 {
        include!("generated/rid.v1.rs");
    }

    #[cfg(feature = "cli")]
    pub mod recording {
        pub mod v1 {
            include!("generated/rid.recording.v1.rs");
        }
    }
}

#[cfg(feature = "cli")]
pub(crate) use self::rid::recording::v1 as recording;
pub use self::rid::v1::*;

/// The request metadata that carries the vehicle's id, percent-encoded, for load balancers to hash.
pub const VEHICLE_ID_HEADER: &str = "rid-vehicle-id";
