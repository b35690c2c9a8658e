package textfile

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
)

const sample = "pässword\r\nsecond\tline\n"

func utf16(t *testing.T, order unicode.Endianness, mark unicode.BOMPolicy) string {
	t.Helper()
	data, err := unicode.UTF16(order, mark).NewEncoder().String(sample)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestAMarkChoosesTheEncoding(t *testing.T) {
	for _, data := range []string{sample, "\ufeff" + sample, utf16(t, unicode.LittleEndian, unicode.UseBOM), utf16(t, unicode.BigEndian, unicode.UseBOM)} {
		if text, err := Decode("f", []byte(data)); err != nil || string(text) != sample {
			t.Errorf("%q is read as %q, %v", data, text, err)
		}
		// Someone who types a line has not ended the stream.
		stream := io.MultiReader(strings.NewReader(data), iotest.ErrReader(io.ErrNoProgress))
		if line, err := FirstLine("f", stream); err != nil || string(line) != "pässword" {
			t.Errorf("the first line of %q is %q, %v", data, line, err)
		}
	}
}

func TestWhatIsNotTextIsRefusedWithItsCause(t *testing.T) {
	for data, want := range map[string]string{
		utf16(t, unicode.LittleEndian, unicode.IgnoreBOM): "UTF-16 with a mark (f:1)",
		utf16(t, unicode.BigEndian, unicode.IgnoreBOM):    "UTF-16 with a mark (f:1)",
		sample + "\x1a":  "Ctrl-Z: remove it (f:3)",
		"a\nZ\xfcrich\n": "save the file as UTF-8 (f:2)",
	} {
		if _, err := Decode("f", []byte(data)); err == nil || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
	if _, err := FirstLine("stdin", strings.NewReader("p\xe4ssword\n")); err == nil || strings.Contains(err.Error(), "ssword") {
		t.Errorf("a password in Latin-1: %v", err)
	}
}

func TestAFileOverTheLimitIsRefused(t *testing.T) {
	name := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(name, []byte(strings.Repeat("a", 1<<20+1)), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(name, 1<<20); err == nil || err.Error() != name+" is larger than 1 MiB" {
		t.Errorf("got %v", err)
	}
	if text, err := Read(name, 2<<20); err != nil || len(text) != 1<<20+1 {
		t.Errorf("got %d bytes, %v", len(text), err)
	}
}
