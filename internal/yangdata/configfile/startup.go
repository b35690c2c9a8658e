package configfile

import (
	"crypto/sha256"
	"fmt"
	"os"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Startup is the file or folder that a daemon is started with.
type Startup struct {
	Name string
	// Text is the digest of its bytes.
	Text string
	// Document is nil if it does not parse, and Fault then says why. That does not matter
	// to a daemon that has loaded this very text under an earlier release.
	Document *yangtree.Document
	Fault    error
	// Meaning is the Digest of the document.
	Meaning string

	schema *yangtree.Schema
}

// ReadStartup fails only if the files cannot be read.
func ReadStartup(schema *yangtree.Schema, name string) (*Startup, error) {
	return (&Startup{Name: name, schema: schema}).read()
}

// Reread returns the files as they are now. It returns s itself if they are the same, or
// are not valid, or are a pipe, which can be read only once.
func (s *Startup) Reread() *Startup {
	if info, err := os.Stat(s.Name); err != nil || !info.Mode().IsRegular() && !info.IsDir() {
		return s
	}
	if now, err := s.read(); err == nil && now.Fault == nil {
		return now
	}
	return s
}

func (s *Startup) read() (*Startup, error) {
	files, err := Read([]string{s.Name}, os.Stdin)
	if err != nil {
		return nil, err
	}
	text := sha256.New()
	for _, file := range files {
		text.Write(file.Data)
	}
	now := &Startup{Name: s.Name, Text: fmt.Sprintf("%x", text.Sum(nil)), schema: s.schema}
	if now.Text == s.Text {
		return s, nil
	}
	if now.Document, now.Fault = s.schema.ParseFiles(files); now.Fault == nil {
		now.Meaning = Digest(now.Document.Root)
	}
	return now, nil
}

// Digest is the same for configs that mean the same, whatever their comments, order, format or files.
func Digest(config *yangtree.Node) string {
	return fmt.Sprintf("%x", sha256.Sum256(config.Meaning()))
}
