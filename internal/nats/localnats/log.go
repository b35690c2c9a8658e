package localnats

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"golang.org/x/time/rate"
)

// serverLog passes a server's log on. That is also the only place where the server
// tells of a failed start or write.
type serverLog struct {
	log *slog.Logger
	// These end, with the cause, when the start fails, when any write does, and when
	// one of the intent does.
	fatal, failed, intentFailed context.Context
	die, fail, failIntent       context.CancelCauseFunc

	handshakes rate.Sometimes
}

func newServerLog(log *slog.Logger) *serverLog {
	l := &serverLog{log: log.With("part", "nats"), handshakes: rate.Sometimes{First: 10, Interval: time.Minute}}
	l.fatal, l.die = context.WithCancelCause(context.Background())
	l.failed, l.fail = context.WithCancelCause(context.Background())
	l.intentFailed, l.failIntent = context.WithCancelCause(context.Background())
	return l
}

func (l *serverLog) Noticef(format string, v ...any) { l.log.Debug(fmt.Sprintf(format, v...)) }
func (l *serverLog) Warnf(format string, v ...any)   { l.log.Warn(fmt.Sprintf(format, v...)) }
func (*serverLog) Debugf(string, ...any)             {}
func (*serverLog) Tracef(string, ...any)             {}

func (l *serverLog) Errorf(format string, v ...any) {
	text := fmt.Sprintf(format, v...)
	if strings.Contains(text, "TLS handshake error") {
		// Each agent that is locked out tries again twice a second.
		l.handshakes.Do(func() { l.log.Warn(text) })
		return
	}
	l.log.Warn(text)
	if !strings.Contains(strings.ToLower(format), "critical write error") {
		return
	}
	cause := errors.New(text)
	for _, value := range v {
		if err, ok := value.(error); ok {
			cause = err
		}
	}
	if l.fail(cause); strings.Contains(text, intentStream) {
		l.failIntent(cause)
	}
}

func (l *serverLog) Fatalf(format string, v ...any) {
	err := fmt.Errorf(format, v...)
	l.log.Error("the server failed", "error", err)
	l.die(err)
}
