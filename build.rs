//! Generates the wire types from `proto/` with a compiler written in Rust, so that no `protoc` is needed.

use std::error::Error;

#[cfg(feature = "client")]
fn main() -> Result<(), Box<dyn Error>> {
    use std::{env, fs, path::PathBuf};

    println!("cargo::rerun-if-changed=proto");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let services = ["rid/v1/interchange.proto", "rid/v1/batch.proto", "rid/v1/admin.proto"];
    let recording = ["rid/recording/v1/recording.proto"];

    // Descriptors, for gRPC reflection and for the schemas inside recordings.
    for (files, name) in [(&services[..], "services.bin"), (&recording[..], "recording.bin")] {
        let mut compiler = protox::Compiler::new(["proto"])?;
        fs::write(out.join(name), compiler.include_imports(true).open_files(files)?.encode_file_descriptor_set())?;
    }

    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_imports(true).include_source_info(true).open_files(services.iter().chain(&recording))?;
    tonic_prost_build::configure()
        // A batch's arrays stay in the buffer that they came in.
        .bytes(".rid.v1.BatchInput")
        .bytes(".rid.v1.BatchGroupOutput")
        .codec_path("crate::proto::codec::Codec")
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}

#[cfg(not(feature = "client"))]
fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=build.rs");
    Ok(())
}
