package framing

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
)

func reader(in io.Reader, chunked bool) *Framer {
	f := New(in, nil, nil)
	f.Chunked = chunked
	return f
}

func readAll(in io.Reader, chunked bool) (messages []string) {
	for f := reader(in, chunked); ; {
		message, err := f.Read()
		if err != nil {
			return messages
		}
		messages = append(messages, string(message))
	}
}

func writeAll(t *testing.T, messages []string, chunked bool) io.Reader {
	var wire bytes.Buffer
	f := New(nil, &wire, nil)
	f.Chunked = chunked
	for _, message := range messages {
		if err := f.Write([]byte(message)); err != nil {
			t.Fatal(err)
		}
	}
	return &wire
}

func TestFramingDoesNotDependOnHowReadsFall(t *testing.T) {
	messages := []string{"<a>\n##\n]]></a>", strings.Repeat("]]> ", chunkSize/2), "b"}
	for _, chunked := range []bool{false, true} {
		if got := readAll(iotest.OneByteReader(writeAll(t, messages, chunked)), chunked); !slices.Equal(got, messages) {
			t.Errorf("chunked %v: got %.20q", chunked, got)
		}
	}
}

func TestChunksAreJoinedAndMayFollowABlankLine(t *testing.T) {
	got := readAll(strings.NewReader("\n\n#3\n<a>\n#4\n</a>\n##\n\n#1\nb\n##\n"), true)
	if !slices.Equal(got, []string{"<a></a>", "b"}) {
		t.Errorf("got %q", got)
	}
}

func TestBadChunksAreRefused(t *testing.T) {
	for text, want := range map[string]error{
		"\n#0\n": errFraming, "\n#01\na\n##\n": errFraming, "\n#x\n": errFraming, "\n#\n": errFraming, "\n##\n": errFraming, "#1\na\n##\n": errFraming,
		"\n#1\nab\n##\n": errFraming, "\n#4294967296\n": errFraming, "\n#4294967295\n": ErrTooBig, "\n#5\nab": io.EOF,
	} {
		if _, err := reader(strings.NewReader(text), true).Read(); !errors.Is(err, want) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}

func TestWriteErrorsAreReported(t *testing.T) {
	in, out := io.Pipe()
	in.Close()
	f := New(nil, out, nil)
	for _, f.Chunked = range []bool{false, true} {
		if err := f.Write([]byte("<a/>")); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("chunked %v: got %v", f.Chunked, err)
		}
	}
}

func TestAMessageIsLimitedInSize(t *testing.T) {
	limittest.SkipUnderRace(t)
	for size, want := range map[int]error{maxMessageSize: nil, maxMessageSize + 1: ErrTooBig, 10 * maxMessageSize: ErrTooBig} {
		for chunked, around := range map[bool][2]string{false: {" ", endOfMessage}, true: {fmt.Sprintf("\n#1\n \n#%d\n", size-1), "\n##\n"}} {
			f := reader(io.MultiReader(strings.NewReader(around[0]), limittest.Spaces(size-1), strings.NewReader(around[1])), chunked)
			limittest.Within(t, 3*maxMessageSize, func() {
				if message, err := f.Read(); !errors.Is(err, want) || err == nil && len(message) != size {
					t.Errorf("chunked %v: %d octets give %d, %v", chunked, size, len(message), err)
				}
			})
		}
	}
}

func FuzzFraming(f *testing.F) {
	f.Add([]byte("<a>]]></a>]]]>]]>\n<b/>]]>]]>]]>"), false)
	f.Add([]byte("\n\n#3\n<a>\n#4\n</a>\n##\n\n#1\nb\n##\n"), true)
	f.Fuzz(func(t *testing.T, stream []byte, chunked bool) {
		messages := readAll(bytes.NewReader(stream), chunked)
		if slow := readAll(iotest.OneByteReader(bytes.NewReader(stream)), chunked); !slices.Equal(slow, messages) {
			t.Fatalf("it is read as %q, and octet by octet as %q", messages, slow)
		}
		if parts := strings.Split(string(stream), endOfMessage); !chunked && !slices.Equal(messages, parts[:len(parts)-1]) {
			t.Fatalf("it is read as %q", messages)
		}
		// Any message, the stream itself included, survives being sent in chunks.
		messages = slices.DeleteFunc(append(messages, string(stream)), func(m string) bool { return m == "" })
		if again := readAll(writeAll(t, messages, true), true); !slices.Equal(again, messages) {
			t.Fatalf("%q come back as %q", messages, again)
		}
	})
}

// A reader that went on would find the end of the input, where a real one would wait.
func TestTheOtherFramingIsRefusedWithoutWaitingForItsEnd(t *testing.T) {
	if _, err := reader(strings.NewReader("\n\n#4\n<a/>\n##\n"), false).Read(); !errors.Is(err, errChunked) {
		t.Errorf("chunks gave %v", err)
	}
	if _, err := reader(strings.NewReader("\n<a/>]]>]]>"), true).Read(); !errors.Is(err, errFraming) {
		t.Errorf("a message with an end marker gave %v", err)
	}
}
