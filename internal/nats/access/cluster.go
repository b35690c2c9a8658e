package access

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

const (
	clusterFile   = "cluster.json"
	clusterFormat = 1
	// connectTimeout is short, since a server that is cut off holds up the try of the next.
	connectTimeout = 3 * time.Second
	reconnectWait  = 200 * time.Millisecond
)

// Cluster is how a controller reaches its outside NATS. It leaves that in its state directory,
// so that a command there can reach the others whether or not it runs.
type Cluster struct {
	NATS string `json:"nats"`
	// TLSDir is empty for the state directory's own certificates.
	TLSDir   string `json:"tls-dir,omitempty"`
	Insecure bool   `json:"insecure,omitempty"`
}

type clusterNote struct {
	Format int `json:"format"`
	Cluster
}

// Save records the cluster of a state directory, or that it has none if NATS is empty.
func (c Cluster) Save(stateDir string) (err error) {
	file := filepath.Join(stateDir, clusterFile)
	if c.NATS == "" {
		if err := os.Remove(file); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	}
	if c.TLSDir != "" {
		if c.TLSDir, err = filepath.Abs(c.TLSDir); err != nil {
			return err
		}
	}
	if old, _ := ClusterOf(stateDir); old == c {
		return nil
	}
	data, _ := json.Marshal(clusterNote{clusterFormat, c}) // Text always encodes.
	return atomicfile.Write(file, append(data, '\n'), 0o600)
}

// ClusterOf returns what Save recorded.
func ClusterOf(stateDir string) (Cluster, error) {
	file := filepath.Join(stateDir, clusterFile)
	data, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return Cluster{}, nil
	} else if err != nil {
		return Cluster{}, err
	}
	var stored clusterNote
	if err := json.Unmarshal(data, &stored); err != nil || stored.Format != clusterFormat {
		return Cluster{}, fmt.Errorf("%s is damaged, or is from a newer release; its controller writes it anew when it starts", file)
	}
	return stored.Cluster, nil
}

// Visit is Open and Join for a command, which acts as the directory's controller.
func (c Cluster) Visit(ctx context.Context, stateDir string, log *slog.Logger) (r *Replica, leave func(), err error) {
	// A cluster lets a controller's certificate hear no other inbox.
	options := []nats.Option{
		nats.Name("pathpulse command"), nats.CustomInboxPrefix(subject.ControllerInbox), nats.Timeout(connectTimeout), nats.ReconnectWait(reconnectWait),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Debug("NATS reports an error", "error", err) }),
	}
	id, err := c.identity(stateDir)
	if err != nil {
		return nil, nil, err
	}
	if id != nil {
		options = append(options, nats.Secure(id.ClientTLS(pki.Is(pki.Controller, ""))))
	}
	conn, err := nats.Connect(c.NATS, options...)
	if err != nil {
		return nil, nil, fmt.Errorf("NATS: %w", err)
	}
	js, err := jetstream.New(conn)
	if err == nil {
		r, err = Open(stateDir, id, log)
	}
	if err != nil {
		conn.Close()
		return nil, nil, err
	}
	leave = func() { r.Close(); conn.Close() }
	if err := r.joinUnlessRevoked(ctx, js); err != nil {
		leave()
		return nil, nil, err
	}
	return r, leave, nil
}

// joinUnlessRevoked also hears the lists that the controllers send before they drop a revoked one,
// which may never get to read the store.
func (r *Replica) joinUnlessRevoked(ctx context.Context, js jetstream.JetStream) error {
	if r.id == nil {
		return r.Join(ctx, js, true)
	}
	if _, err := js.Conn().Subscribe(subject.CRL, func(m *nats.Msg) { _ = r.id.AcceptLists(m.Data) }); err != nil { // Signatures decide.
		return fmt.Errorf("NATS: %w", err)
	}
	ctx, cancel := r.id.UntilRevoked(ctx)
	defer cancel()
	err := r.Join(ctx, js, true)
	return cmp.Or(r.standing(), err)
}

func (c Cluster) identity(stateDir string) (*pki.Identity, error) {
	if c.Insecure {
		return nil, pki.RequireLoopbackNATS(c.NATS)
	}
	id, err := pki.LoadWithState(cmp.Or(c.TLSDir, pki.OwnDir(stateDir)), stateDir)
	if err != nil {
		return nil, err
	}
	err = id.CheckOwn(stateDir)
	return id, cmp.Or(CheckStanding(id), err)
}

// Share implements Link.
func (r *Replica) Share(ctx context.Context) error {
	return streams.Persist(ctx, streams.Patience, func(ctx context.Context) error {
		err := r.CatchUp(ctx)
		if err = cmp.Or(r.standing(), err); err != nil {
			return err
		}
		if err := pki.CheckAccess(r.dir); err != nil { // What cannot be read has not been merged.
			return err
		}
		if !r.shared {
			return nil // It is in force, and there is nobody to tell.
		}
		return r.send(ctx, 0)
	})
}

// Impose implements Link. The store comes first, since a controller that revokes itself can store nothing afterwards.
func (r *Replica) Impose(ctx context.Context, revocation pki.Revocation) error {
	if err := r.standing(); err != nil {
		return err
	}
	var err error
	if r.shared {
		ctx, cancel := context.WithTimeout(ctx, roundTimeout)
		defer cancel()
		_, err = r.bucket.put(ctx, entry{Revocation: &revocation})
	}
	news := pki.NewAccess()
	news.Revoked.Add(revocation)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.trouble = r.keeper.Merge(news)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrNotStored, wrap(err))
	}
	return nil
}
