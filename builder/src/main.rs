//! The `ksbake` command.

fn main() -> std::process::ExitCode {
    ksbake::main()
}
