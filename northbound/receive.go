package northbound

import (
	"encoding/binary"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// readStep is how much of a request the client is invited to send at a time.
const readStep = 1 << 20

// wire is gRPC's own stream. Its public way to receive buffers a whole message before anyone
// can learn its size, so requests are read from here. Every call would fail without it.
type wire interface {
	ReadMessageHeader(header []byte) error
	Read(n int) (mem.BufferSlice, error)
}

// receive reads the next request into m. It has take charge for the bytes before they are
// read, and for their decoded form before they are decoded.
func (c *call) receive(m any, take func(int) error) error {
	var header [5]byte // A flag for compression, and the length.
	if err := c.wire.ReadMessageHeader(header[:]); err != nil {
		return readError(err)
	}
	size := int64(binary.BigEndian.Uint32(header[1:]))
	switch {
	case header[0] != 0:
		return status.Error(codes.Unimplemented, "compressed requests are not supported")
	case size > int64(c.method.maxRequest):
		return status.Errorf(codes.ResourceExhausted, "the request of %s is larger than the limit for this call (%d vs. %d bytes)", c.user, size, c.method.maxRequest)
	}
	if err := take(int(size)); err != nil {
		return exhausted(err)
	}
	data, err := c.readBody(int(size))
	if err != nil {
		return err
	}
	message := m.(proto.Message).ProtoReflect()
	cost, err := decodedCost(data, message.Descriptor(), 0)
	if err == nil {
		if err := take(cost); err != nil {
			return exhausted(err)
		}
		err = decodeSharing(data, message)
	}
	if err != nil {
		return status.Errorf(codes.Internal, "the request cannot be decoded: %v", err)
	}
	return nil
}

func (c *call) readBody(size int) ([]byte, error) {
	// Nothing short of closing the connection interrupts a read.
	stalled := time.AfterFunc(stallTimeout, func() { c.conn.Close() })
	defer stalled.Stop()
	data := make([]byte, size)
	for rest := data; len(rest) > 0; stalled.Reset(stallTimeout) {
		part, err := c.wire.Read(min(len(rest), readStep))
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return nil, readError(err)
		}
		rest = rest[part.CopyTo(rest):]
		part.Free()
	}
	return data, nil
}

func readError(err error) error {
	if _, isStatus := status.FromError(err); isStatus || errors.Is(err, io.EOF) {
		return err
	}
	return status.Errorf(codes.Internal, "the request cannot be read: %v", err)
}
