//! The `rbacd` command.

#[global_allocator]
static ALLOCATOR: rbacd::CommandAllocator = rbacd::CommandAllocator;

fn main() -> std::process::ExitCode {
    rbacd::run_command_line()
}
