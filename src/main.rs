//! The `stirca` command.

fn main() -> std::process::ExitCode {
    stirca::run()
}
