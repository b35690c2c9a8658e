package readout

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var sessionsPath = yangtree.MustPath("/sessions")

// quotedNumbers takes numbers in quotes too, which is how RFC 7951 §6.1 writes those of 64 bits.
var quotedNumbers = json.WithUnmarshalers(json.UnmarshalFunc(func(text []byte, n *uint64) (err error) {
	*n, err = strconv.ParseUint(strings.Trim(string(text), `"`), 10, 64)
	return err
}))

// Sessions reads an agent's sessions over gNMI.
func Sessions(ctx context.Context, client *gnmiclient.Client) ([]bus.Session, error) {
	root, err := client.Get(ctx, sessionsPath, yangtree.StateOnly)
	if err != nil {
		return nil, err
	}
	return sessionsOf(root)
}

func sessionsOf(root *yangtree.Node) ([]bus.Session, error) {
	var sessions []bus.Session
	for entry := range root.At(sessionsPath).Child("session").Entries() {
		var s bus.Session
		if err := json.Unmarshal(entry.JSON(false), &s, quotedNumbers); err != nil {
			return nil, fmt.Errorf("session %q: %w", entry.Child("name").Value(), err)
		}
		sessions = append(sessions, s)
	}
	return sessions, nil
}
