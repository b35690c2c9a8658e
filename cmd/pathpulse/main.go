// Command pathpulse is the agent, the controller, their client and the lab.
package main

import (
	"os"

	"github.com/pathpulse/pathpulse/cmd/cli"
)

func main() {
	os.Exit(cli.Main())
}
