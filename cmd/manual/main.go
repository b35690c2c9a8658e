// Command manual writes pathpulse's man page and shell completions into the
// folder that it is given. Unlike the binary of a package for another
// architecture, it can run on the machine that builds.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/pathpulse/pathpulse/cmd/cli"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: manual DIR VERSION")
		os.Exit(2)
	}
	if err := write(os.Args[1], os.Args[2]); err != nil {
		fmt.Fprintln(os.Stderr, "manual:", err)
		os.Exit(1)
	}
}

func write(dir, version string) error {
	root := cli.Commands()
	file := func(extension string) string { return filepath.Join(dir, root.Name()+extension) }
	return errors.Join(
		os.WriteFile(file(".1"), manPage(root, version), 0o644),
		root.GenBashCompletionFileV2(file(".bash"), true),
		root.GenZshCompletionFile(file(".zsh")),
		root.GenFishCompletionFile(file(".fish"), true),
	)
}
