"""brp completion: the script that makes a shell complete commands and options."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=("bash", "zsh", "fish"))
    parser.epilog = (
        'Add eval "$(brp completion bash)" to ~/.bashrc, eval "$(brp completion zsh)" to ~/.zshrc '
        "after compinit, or brp completion fish | source to config.fish."
    )


def run(args: argparse.Namespace) -> int:
    import argcomplete

    # The script asks brp itself at each Tab, so it never goes out of date.
    print(argcomplete.shellcode(["brp"], shell=args.shell))
    return 0
