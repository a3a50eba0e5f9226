//! What a set says about how to draw its vehicle from above. No tick depends on it.

use serde::Serialize;

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Shape {
    pub name: String,
    #[serde(flatten)]
    pub form: Form,
}

/// In metres and radians, with x ahead and y to the left.
#[derive(Debug, Clone, Serialize)]
#[serde(tag = "form", rename_all = "lowercase")]
pub(crate) enum Form {
    Polygon {
        xs: Vec<f64>,
        ys: Vec<f64>,
    },
    /// An input of distances, with the angle of the first and from each to the next.
    Ring {
        input: String,
        first: f64,
        step: f64,
    },
    /// Where a command leads, by two outputs. With a wheelbase `turn` is a steering angle, and otherwise a rate.
    Arc {
        speed: String,
        turn: String,
        wheelbase: Option<f64>,
    },
}
