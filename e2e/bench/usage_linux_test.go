//go:build bench

package bench

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// jiffy is the unit of the times in /proc.
const jiffy = 10 * time.Millisecond

// fieldsAfter returns the fields of a file in /proc that follow the last mark.
func fieldsAfter(b *testing.B, file, mark string) []string {
	text, err := os.ReadFile(file)
	rig.Check(b, err)
	return strings.Fields(string(text[strings.LastIndex(string(text), mark)+len(mark):]))
}

func sum(b *testing.B, fields []string, indexes ...int) (total int) {
	for _, i := range indexes {
		n, err := strconv.Atoi(fields[i])
		rig.Check(b, err)
		total += n
	}
	return total
}

// processTime returns the user and system time that a process has used.
func processTime(b *testing.B, pid int) time.Duration {
	return time.Duration(sum(b, fieldsAfter(b, fmt.Sprintf("/proc/%d/stat", pid), ")"), 11, 12)) * jiffy
}

// residentMemory is in megabytes.
func residentMemory(b *testing.B, pid int) float64 { return megabytes(b, pid, "VmRSS:") }

// peakMemory returns the most that a process has had resident, in megabytes.
func peakMemory(b *testing.B, pid int) float64 { return megabytes(b, pid, "VmHWM:") }

func megabytes(b *testing.B, pid int, field string) float64 {
	return float64(sum(b, fieldsAfter(b, fmt.Sprintf("/proc/%d/status", pid), field), 0)) * 1024 / 1e6
}
