package southbound

import (
	"bufio"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestMessagesSurviveAnySplitIntoReads(t *testing.T) {
	long := strings.Repeat("x", 10000)
	for chunked, stream := range map[bool]string{
		false: "<a>]]></a>]]>]]>\n" + long + "]]>]]>",
		true:  "\n#3\n<a>\n#7\n]]></a>\n##\n\n#10000\n" + long + "\n##\n",
	} {
		for _, in := range []io.Reader{strings.NewReader(stream), iotest.OneByteReader(strings.NewReader(stream))} {
			framed := &transport{in: bufio.NewReader(in), chunked: chunked}
			for _, want := range []string{"<a>]]></a>", long} {
				if got, err := framed.Receive(); string(got) != want || err != nil {
					t.Errorf("chunked %v: got %.20q, %v", chunked, got, err)
				}
			}
			if _, err := framed.Receive(); !errors.Is(err, io.EOF) {
				t.Errorf("chunked %v: at the end: %v", chunked, err)
			}
		}
	}
}

func TestBrokenChunksAreErrors(t *testing.T) {
	for _, stream := range []string{"\n#0\n\n##\n", "\n#-1\n", "\n3\nabc\n##\n", "\n#4294967295\n", "\n#9\nabc", "\n#1\nabc\n##\n"} {
		if got, err := (&transport{in: bufio.NewReader(strings.NewReader(stream)), chunked: true}).Receive(); err == nil {
			t.Errorf("%q gives %q", stream, got)
		}
	}
}

func TestWriteErrorsAreReported(t *testing.T) {
	in, out := io.Pipe()
	in.Close()
	if err := (&transport{out: out}).Send([]byte("<a/>")); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}
