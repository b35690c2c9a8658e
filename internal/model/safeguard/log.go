package safeguard

import (
	"log/slog"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/configfile"
)

// LogWarnings does for a daemon's start-up file what validate does on a terminal.
func LogWarnings(log *slog.Logger, file *configfile.Startup) {
	if skipped := configfile.Skipped([]string{file.Name}); len(skipped) > 0 {
		log.Warn("files in subfolders are not read", "folder", file.Name, "skipped", firstFew(skipped, func(name string) string { return name }))
	}
	if file.Fault != nil {
		return
	}
	for _, warning := range Warnings(file.Document, time.Now()) {
		log.Warn("the start-up file may have a slip", "warning", warning)
	}
}
