package backup

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"
)

// maxMessage is the most that NATS can be set to take.
const maxMessage = 64 << 20

// message is one of a stream's, as JetStream's API gives it.
type message struct {
	Seq     uint64    `json:"seq"`
	Time    time.Time `json:"time"`
	Subject string    `json:"subject"`
	Header  []byte    `json:"hdrs"`
	Data    []byte    `json:"data"`
}

// envelope is the line of JSON that a message starts with in a backup. Its header and
// its data follow as they are, and then a newline.
type envelope struct {
	Seq        uint64    `json:"seq"`
	Time       time.Time `json:"time"`
	Subject    string    `json:"subject"`
	HeaderSize uint32    `json:"header-size,omitzero"`
	DataSize   uint32    `json:"data-size"`
}

func (m message) write(to io.Writer) error {
	line, err := json.Marshal(envelope{m.Seq, m.Time, m.Subject, uint32(len(m.Header)), uint32(len(m.Data))})
	if err == nil {
		_, err = fmt.Fprintf(to, "%s\n%s%s\n", line, m.Header, m.Data)
	}
	return err
}

func readMessage(from *bufio.Reader) (message, error) {
	line, err := from.ReadSlice('\n')
	if err != nil {
		return message{}, err
	}
	var e envelope
	if err := json.Unmarshal(line, &e); err != nil {
		return message{}, err
	}
	if e.HeaderSize > maxMessage || e.DataSize > maxMessage {
		return message{}, errors.New("it is too large")
	}
	body := make([]byte, e.HeaderSize+e.DataSize+1)
	_, err = io.ReadFull(from, body)
	return message{e.Seq, e.Time, e.Subject, body[:e.HeaderSize], body[e.HeaderSize : len(body)-1]}, err
}

// messages passes on those of a stream, in order.
func (a *archive) messages(s streamEntry, each func(message) error) error {
	return a.read(streamsDir+s.Config.Name, s.SHA256, func(entry io.Reader) error {
		from, next := bufio.NewReaderSize(entry, 64<<10), max(s.First, 1)
		for i := range s.Messages {
			m, err := readMessage(from)
			if err == nil && (m.Seq < next || m.Seq > s.Last) {
				err = errors.New("it is out of order")
			}
			if err != nil {
				return fmt.Errorf("message %d of %d: %w", i+1, s.Messages, err)
			}
			if err := each(m); err != nil {
				return err
			}
			next = m.Seq + 1
		}
		if _, err := from.Peek(1); err == nil {
			return fmt.Errorf("it has more than its %d messages", s.Messages)
		} else if !errors.Is(err, io.EOF) {
			return err
		}
		return nil
	})
}
