//! Many compiled sets and their tests as one C program. The files stay under `target`, to be looked at after a failure.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::PolicySet;
use crate::support::{Run, rid};

pub const STRICT: &str = "-std=c99 -Wall -Wextra -Werror -pedantic";

pub struct Batch {
    directory: PathBuf,
    pub prefixes: Vec<String>,
}

impl Batch {
    pub fn new(name: &str) -> Self {
        let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join("compile").join(name);
        if directory.exists() {
            fs::remove_dir_all(&directory).unwrap();
        }
        fs::create_dir_all(&directory).unwrap();
        Self { directory, prefixes: Vec::new() }
    }

    pub fn path(&self, name: &str) -> String {
        self.directory.join(name).to_str().unwrap().to_owned()
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    /// Compiles a set, with these arguments for `rid compile`.
    #[track_caller]
    pub fn add(&mut self, text: &str, arguments: &[&str]) -> Run {
        let set = self.write(&format!("{}.vdta", PolicySet::compile(text).unwrap().name()), text);
        let run = rid([&["compile", &set, "--out", &self.path("")], arguments].concat());
        assert_eq!(run.code, Some(0), "{set}: {}", run.stderr);
        let header = run.stdout.split_once(".h: ").unwrap().0;
        self.prefixes.push(header.rsplit('/').next().unwrap().to_owned());
        run
    }

    /// Likewise under another name, as one program cannot have two sets of the same.
    pub fn add_as(&mut self, name: &str, text: &str, test: &Path) {
        let old = format!("policyset {}", PolicySet::compile(text).unwrap().name());
        self.add(&text.replace(&old, &format!("policyset {name}")), &["--test", test.to_str().unwrap()]);
    }

    /// The name of each set's file with this ending.
    pub fn files(&self, ending: &str) -> String {
        self.prefixes.iter().map(|prefix| format!(" {prefix}{ending}")).collect()
    }

    /// `-DPREFIX_MACRO` for each set.
    pub fn defining(&self, definition: &str) -> String {
        self.prefixes.iter().map(|prefix| format!(" -D{}_{definition}", prefix.to_uppercase())).collect()
    }

    /// A command that runs among the files.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let program = words.next().unwrap();
        let mut command = Command::new(program.strip_prefix("./").map_or(program.to_owned(), |name| self.path(name)));
        command.args(words).current_dir(&self.directory);
        command
    }

    pub fn run(&self, line: &str) -> Run {
        Run::of(&mut self.command(line))
    }

    #[track_caller]
    pub fn succeeds(&self, line: &str) -> Run {
        let run = self.run(line);
        let remarks: Vec<_> = run.stdout.lines().filter(|line| !line.contains(": passed")).collect();
        assert_eq!(run.code, Some(0), "`{line:.120}` in {}\n{}\n{}", self.path(""), remarks.join("\n"), run.stderr);
        run
    }

    /// Writes a `main` that calls every test, and gives the arguments with which a compiler builds it.
    pub fn sources(&self) -> String {
        let each = |line: &str| self.prefixes.iter().map(|prefix| line.replace('$', prefix)).collect::<String>();
        let (declarations, calls) = (each("int $_test(void);\n"), each("    failed |= $_test();\n"));
        let main = format!("{declarations}int main(void)\n{{\n    int failed = 0;\n{calls}    return failed;\n}}\n");
        self.write("all-tests.c", main);
        format!("{} all-tests.c{}{} -lm", self.defining("NO_MAIN"), self.files(".c"), self.files("_test.c"))
    }

    #[track_caller]
    pub fn all_pass(&self, line: &str) {
        assert_eq!(self.succeeds(line).stdout.matches(": passed").count(), self.prefixes.len());
    }

    /// The engine has this machine's maths library too, so even `sin` must give the same bits.
    #[track_caller]
    pub fn passes_with(&self, compiler: &str) {
        self.succeeds(&format!(
            "{compiler} {STRICT}{}{} -o all-tests",
            self.defining("TEST_TOLERANCE=0"),
            self.sources()
        ));
        self.all_pass("./all-tests");
    }
}
