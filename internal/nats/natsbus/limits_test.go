package natsbus

import (
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"log/slog"
	"math/big"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheHistoryDropsItsOldestRecords(t *testing.T) {
	hub, err := OpenHub(t.Context(), HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)})
	check(t, err)
	defer hub.Close()
	stream, err := hub.events.Stream(t.Context(), bus.Stream)
	check(t, err)
	config := stream.CachedInfo().Config
	if config.MaxBytes != 512<<20 || config.MaxAge != 30*24*time.Hour {
		t.Errorf("it keeps %d bytes for %v", config.MaxBytes, config.MaxAge)
	}
	const size, fit = 1 << 10, 10
	config.MaxBytes = fit*size + size - 1 // The rest is for their subjects and headers.
	_, err = hub.events.UpdateStream(t.Context(), config)
	check(t, err)
	for n := uint64(1); n <= 10*fit; n++ {
		_, err := hub.events.Publish(t.Context(), subject.Incident+"A1", make([]byte, size))
		check(t, err)
		info, err := stream.Info(t.Context())
		check(t, err)
		_, aged, err := hub.HistoryAge(t.Context())
		if err != nil || info.State.LastSeq != n || info.State.Msgs != min(n, fit) || aged.IsZero() != (n <= fit) {
			t.Fatalf("after %d records it is %+v, and aged at %v, %v", n, info.State, aged, err)
		}
	}
}

// logLines passes on what is logged.
type logLines chan string

func (l logLines) Write(line []byte) (int, error) {
	select {
	case l <- string(line):
	default:
	}
	return len(line), nil
}

func TestRevocationListsThatNoMessageHoldsAreReported(t *testing.T) {
	limittest.SkipUnderRace(t)
	t.Run("just over", func(t *testing.T) { reportsLists(t, 21_000, 0, 1<<20) })
	// Padding gives the size of ten times the certificates, in a fraction of the time.
	t.Run("tenfold", func(t *testing.T) {
		limittest.Within(t, 320*limittest.MiB, func() { reportsLists(t, 1000, 8000, 10<<20) })
	})
}

// reportsLists opens a hub with a list of so many padded entries, whose PEM is over a size.
func reportsLists(t *testing.T, entries int64, padding, over int) {
	dir, own := t.TempDir(), t.TempDir()
	authority, err := pki.OpenAuthority(dir)
	check(t, err)
	check(t, authority.Issue(own, pki.Controller, "c", "127.0.0.1"))
	id, err := pki.Load(own)
	check(t, err)
	signer, err := tls.LoadX509KeyPair(filepath.Join(dir, pki.CAFile), filepath.Join(dir, "ca.key"))
	check(t, err)
	list := &x509.RevocationList{Number: big.NewInt(1), ThisUpdate: time.Now(), NextUpdate: time.Now().Add(time.Hour)}
	var extensions []pkix.Extension
	if padding > 0 {
		extensions = []pkix.Extension{{Id: []int{2, 999}, Value: make([]byte, padding)}} // The arc for examples.
	}
	for i := range entries {
		serial := new(big.Int).Lsh(big.NewInt(1<<20+i), 130)
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries, x509.RevocationListEntry{SerialNumber: serial, RevocationTime: list.ThisUpdate, ExtraExtensions: extensions})
	}
	der, err := x509.CreateRevocationList(rand.Reader, list, signer.Leaf, signer.PrivateKey.(crypto.Signer))
	check(t, err)
	check(t, id.AcceptLists(pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: der})))
	if size := len(id.Lists()); size <= over {
		t.Fatalf("the list has only %d octets", size)
	}

	log := make(logLines, 100)
	hub, err := OpenHub(t.Context(), HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Identity: id, Log: slog.New(slog.NewTextHandler(log, nil))})
	check(t, err)
	defer hub.Close()
	for line, patience := "", time.After(time.Minute); !strings.Contains(line, `cannot send the revocation lists to the agents" error="nats: maximum payload`); {
		select {
		case line = <-log:
		case <-patience:
			t.Fatal("it is not logged")
		}
	}
}
