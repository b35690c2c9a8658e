package rig

import (
	"io"
	"os"
	"path/filepath"
	"sync"
	"testing"
)

// LabLogs are the logs of the labs that have run in one pathpulse home. They are
// held open, since a lab that is removed takes its log along.
type LabLogs struct {
	path string

	mu    sync.Mutex
	files []*os.File
}

// KeepLabLogs shows the logs at the end of a test that has failed.
func KeepLabLogs(t testing.TB, home string) *LabLogs {
	l := &LabLogs{path: filepath.Join(home, "lab", "lab.log")}
	t.Cleanup(func() {
		l.Notice()
		l.mu.Lock()
		defer l.mu.Unlock()
		for i, file := range l.files {
			if t.Failed() {
				text, _ := io.ReadAll(file) // What is there will have to do.
				t.Logf("the log of lab %d of %d:\n%s", i+1, len(l.files), text)
			}
			file.Close()
		}
	})
	return l
}

// Notice keeps the log of the lab that is there now, if any. Call it before
// anything that may remove a lab.
func (l *LabLogs) Notice() {
	l.mu.Lock()
	defer l.mu.Unlock()
	file, err := os.Open(l.path)
	if err != nil {
		return
	}
	if len(l.files) > 0 && sameFile(file, l.files[len(l.files)-1]) {
		file.Close()
		return
	}
	l.files = append(l.files, file)
}

func sameFile(a, b *os.File) bool {
	infoA, errA := a.Stat()
	infoB, errB := b.Stat()
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
