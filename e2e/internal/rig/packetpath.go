package rig

import (
	"os"
	"os/exec"
	"slices"
	"testing"
)

const packetPathVariable = "PATHPULSE_TEST_PACKET_PATH"

// ChoosePacketPath gives the agent or the lab that a command starts, if it starts
// one, the packet path in $PATHPULSE_TEST_PACKET_PATH. A --packet-path of the
// command's own comes first.
func ChoosePacketPath(cmd *exec.Cmd) {
	path := os.Getenv(packetPathVariable)
	if path == "" {
		return
	}
	// This reaches an agent through a shell too. A lab keeps it from its agents.
	cmd.Env = append(cmd.Environ(), "PATHPULSE_AGENT_PACKET_PATH="+path)
	for i := 1; i < len(cmd.Args); i++ {
		if cmd.Args[i-1] == "lab" && (cmd.Args[i] == "up" || cmd.Args[i] == "demo") {
			cmd.Args = slices.Insert(cmd.Args, i+1, "--packet-path="+path) // Of two, the later counts.
			return
		}
	}
}

// Once keeps a test out of the second pass, which runs on sockets. It is for a test that
// chooses its packet paths itself, or whose subject lies elsewhere. All others run in both.
func Once(t testing.TB) {
	t.Helper()
	if os.Getenv(packetPathVariable) == "sockets" {
		t.Skip("the first pass has run this")
	}
}
