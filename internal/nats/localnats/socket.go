package localnats

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/host/unixsocket"
)

// A server has a Unix socket in its folder, through which a backup is made while it
// runs. Whoever may open that may read the files too. A connection starts with the
// length of the server's token in one octet, and the token.
const socketFile = "socket"

type socket struct {
	*net.UnixListener
	path string
}

func listenSocket(dir string) (*socket, error) {
	path := filepath.Join(dir, socketFile)
	l, err := unixsocket.Listen(path)
	if err != nil {
		return nil, err
	}
	return &socket{l, path}, nil
}

// serve joins each connection to the server, until ctx ends.
func (s *socket) serve(ctx context.Context, to nats.InProcessConnProvider, token string) {
	defer os.Remove(s.path)
	var relays sync.WaitGroup
	defer relays.Wait()
	context.AfterFunc(ctx, func() { s.Close() })
	for ctx.Err() == nil {
		if client, err := s.Accept(); err == nil {
			relays.Go(func() { relay(ctx, client, to, token) })
		} else if ctx.Err() == nil {
			time.Sleep(reviveEvery) // The process may be out of descriptors.
		}
	}
}

func relay(ctx context.Context, client net.Conn, to nats.InProcessConnProvider, token string) {
	defer client.Close()
	server, err := to.InProcessConn()
	if err != nil {
		return
	}
	hangUp := func() { client.Close(); server.Close() }
	defer context.AfterFunc(ctx, hangUp)()
	var copying sync.WaitGroup
	copying.Go(func() { _, _ = io.Copy(server, client); hangUp() })
	if _, err := client.Write(append([]byte{byte(len(token))}, token...)); err == nil {
		_, _ = io.Copy(client, server)
	}
	hangUp()
	copying.Wait()
}

func dialSocket(dir string) (jetstream.JetStream, error) {
	socket, err := unixsocket.Dial(filepath.Join(dir, socketFile))
	if err != nil {
		return nil, err
	}
	token, err := readToken(socket)
	var conn *nats.Conn
	if err == nil {
		conn, err = nats.Connect("", nats.InProcessServer(dialled{socket}), nats.Token(token), nats.NoReconnect(), nats.Timeout(startTimeout))
	}
	if err != nil {
		socket.Close()
		return nil, fmt.Errorf("%s: %w", filepath.Join(dir, socketFile), err)
	}
	return jetstream.New(conn)
}

func readToken(socket net.Conn) (string, error) {
	var length [1]byte
	_ = socket.SetReadDeadline(time.Now().Add(startTimeout)) // If it fails, so does reading.
	if _, err := io.ReadFull(socket, length[:]); err != nil {
		return "", err
	}
	token := make([]byte, length[0])
	_, err := io.ReadFull(socket, token)
	return string(token), err
}

// dialled gives NATS a connection that has been made.
type dialled struct{ conn net.Conn }

func (d dialled) InProcessConn() (net.Conn, error) { return d.conn, nil }
