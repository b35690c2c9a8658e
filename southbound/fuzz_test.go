package southbound

import (
	"bufio"
	"bytes"
	"io"
	"slices"
	"testing"
	"testing/iotest"
)

func receiveAll(in io.Reader, chunked bool) (messages []string) {
	for framed := (&transport{in: bufio.NewReader(in), chunked: chunked}); ; {
		message, err := framed.Receive()
		if err != nil {
			return messages
		}
		messages = append(messages, string(message))
	}
}

func FuzzFramingFromARouter(f *testing.F) {
	f.Add([]byte("<a>]]></a>]]>]]>\n<b/>]]>]]>"), false)
	f.Add([]byte("\n#3\n<a>\n#4\n</a>\n##\n\n#1\nb\n##\n"), true)
	f.Fuzz(func(t *testing.T, stream []byte, chunked bool) {
		messages := receiveAll(bytes.NewReader(stream), chunked)
		if slow := receiveAll(iotest.OneByteReader(bytes.NewReader(stream)), chunked); !slices.Equal(slow, messages) {
			t.Fatalf("it is read as %q, and octet by octet as %q", messages, slow)
		}
		if !chunked && len(messages) != bytes.Count(stream, []byte(endOfMessage)) {
			t.Fatalf("it is read as %q", messages)
		}
		var wire bytes.Buffer
		message := "<" + string(stream) + ">"
		if err := (&transport{out: &wire, chunked: true}).Send([]byte(message)); err != nil {
			t.Fatal(err)
		}
		if got := receiveAll(&wire, true); !slices.Equal(got, []string{message}) {
			t.Fatalf("in a chunk it comes back as %q", got)
		}
	})
}
