package northbound

import (
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// pieceSize is where an encoded message starts a new piece, so that it grows without copying.
const pieceSize = 32 << 10

// encoded is a message in wire format, which takes a tenth of the memory of a decoded one.
type encoded struct {
	pieces [][]byte
	// size is that on the wire, and footprint that in memory.
	size, footprint int
}

// add appends the fields of a message.
func (e *encoded) add(m proto.Message) error {
	if len(e.pieces) == 0 || len(e.pieces[len(e.pieces)-1]) >= pieceSize {
		e.pieces = append(e.pieces, nil)
	}
	last := &e.pieces[len(e.pieces)-1]
	longer, err := proto.MarshalOptions{}.MarshalAppend(*last, m)
	if err != nil {
		return err
	}
	e.size += len(longer) - len(*last)
	e.footprint += cap(longer) - cap(*last)
	*last = longer
	return nil
}

// addCharged is add, and has take charge for the growth. Its error is a status.
func (e *encoded) addCharged(m proto.Message, take func(int) error) error {
	before := e.footprint
	if err := e.add(m); err != nil {
		return statusOf(err, codes.Internal)
	}
	if e.footprint == before {
		return nil
	}
	return exhausted(take(e.footprint - before))
}

// embed appends a field whose value is another message.
func (e *encoded) embed(number protowire.Number, inner *encoded) {
	head := protowire.AppendVarint(protowire.AppendTag(nil, number, protowire.BytesType), uint64(inner.size))
	e.pieces = append(append(e.pieces, head), inner.pieces...)
	e.size += len(head) + inner.size
	e.footprint += cap(head) + inner.footprint
}

// outgoing is an encoded message of a call.
type outgoing struct {
	encoded
	receipt *receipt
}

// leastTracked is a capacity at which gRPC tells a buffer's pool that it is done with it.
var leastTracked = func() int {
	size := 1
	for mem.IsBelowBufferPoolingThreshold(size) {
		size++
	}
	return size
}()

// track makes sure that gRPC reports the message's last piece as sent.
func (e *encoded) track() {
	if len(e.pieces) == 0 {
		return
	}
	last := &e.pieces[len(e.pieces)-1]
	e.footprint -= cap(*last)
	*last = slices.Grow(*last, max(0, leastTracked-len(*last)))
	e.footprint += cap(*last)
}

// codec hands gRPC the outgoing messages as they are.
type codec struct{ encoding.CodecV2 }

func newCodec() codec { return codec{encoding.GetCodecV2(protocodec.Name)} }

func (c codec) Marshal(m any) (mem.BufferSlice, error) {
	out, ok := m.(*outgoing)
	if !ok {
		return c.CodecV2.Marshal(m)
	}
	buffers := make(mem.BufferSlice, 0, len(out.pieces))
	for _, piece := range out.pieces {
		if len(piece) == 0 {
			continue
		}
		if cap(piece) >= leastTracked {
			out.receipt.call.queued(cap(piece))
		}
		buffers = append(buffers, mem.NewBuffer(&piece, out.receipt))
	}
	return buffers, nil
}

// receipt is the pool of a call's buffers, and so learns when each has been written or dropped.
type receipt struct {
	mem.NopBufferPool
	call *call
}

func (r *receipt) Put(piece *[]byte) { r.call.sent(cap(*piece)) }
