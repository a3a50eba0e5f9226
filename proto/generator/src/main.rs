//! Writes `src/proto/generated/` from `proto/`, with a compiler written in Rust, so that no `protoc` is needed.
//!
//! `cargo run --manifest-path proto/generator/Cargo.toml`

use std::error::Error;
use std::path::Path;
use std::{env, fs};

use sha2::{Digest, Sha256};

const OUT: &str = "src/proto/generated";
const SERVICES: [&str; 3] = ["rid/v1/interchange.proto", "rid/v1/batch.proto", "rid/v1/admin.proto"];
const RECORDING: [&str; 1] = ["rid/recording/v1/recording.proto"];
const PRODUCTS: [&str; 4] = ["rid.v1.rs", "rid.recording.v1.rs", "services.bin", "recording.bin"];

fn main() -> Result<(), Box<dyn Error>> {
    env::set_current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../.."))?;
    write_descriptors()?;
    write_code()?;
    write_digests()
}

/// For gRPC reflection, and for the schemas inside recordings.
fn write_descriptors() -> Result<(), Box<dyn Error>> {
    for (files, name) in [(&SERVICES[..], "services.bin"), (&RECORDING[..], "recording.bin")] {
        let mut compiler = protox::Compiler::new(["proto"])?;
        compiler.include_imports(true).open_files(files)?;
        fs::write(Path::new(OUT).join(name), compiler.encode_file_descriptor_set())?;
    }
    Ok(())
}

fn write_code() -> Result<(), Box<dyn Error>> {
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_imports(true).include_source_info(true).open_files(SERVICES.iter().chain(&RECORDING))?;
    tonic_prost_build::configure()
        .out_dir(OUT)
        // A batch's arrays stay in the buffer that they came in.
        .bytes(".rid.v1.BatchInput")
        .bytes(".rid.v1.BatchGroupOutput")
        .codec_path("crate::proto::codec::Codec")
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}

/// Of all that was read and written, so that a test can tell that the code is current without building this program.
fn write_digests() -> Result<(), Box<dyn Error>> {
    let sources = SERVICES.iter().chain(&RECORDING).map(|name| format!("proto/{name}"));
    let products = PRODUCTS.iter().map(|name| format!("{OUT}/{name}"));
    let mut lines = String::new();
    for path in sources.chain(products) {
        let digest: String = Sha256::digest(fs::read(&path)?).iter().map(|byte| format!("{byte:02x}")).collect();
        lines += &format!("{digest}  {path}\n");
    }
    Ok(fs::write(Path::new(OUT).join("SHA256SUMS"), lines)?)
}
