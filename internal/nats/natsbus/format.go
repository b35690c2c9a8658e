package natsbus

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

// The history's format version is in its stream's metadata. Each event has that of the
// schema too, but readers pass over one that they do not know.
const (
	formatKey     = "pathpulse.format"
	historyFormat = 1
)

func historyMetadata() map[string]string {
	return map[string]string{formatKey: strconv.Itoa(historyFormat)}
}

// checkHistoryFormat passes a stream without a version, since an operator may have made it.
func checkHistoryFormat(stream jetstream.Stream) error {
	text := cmp.Or(stream.CachedInfo().Config.Metadata[formatKey], "1")
	switch format, err := strconv.Atoi(text); {
	case err != nil || format < 1:
		return fmt.Errorf("it is damaged: its metadata has %q as %s", text, formatKey)
	case format > historyFormat:
		return formatfile.Newer("it", format, historyFormat)
	}
	return nil
}
