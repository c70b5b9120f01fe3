package rpc

import (
	"errors"

	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// ArgsHeader is the size of the NDR header before a call's blocks.
const ArgsHeader = 20

// ErrArgs says that the lengths in an NDR header do not fit the body.
var ErrArgs = errors.New("rpc: the argument lengths do not fit the body")

// Args is the body of a PROFINET request.
type Args struct {
	Maximum  uint32 // the most block bytes that the response may have
	MaxCount uint32 // 0 is sent as the larger of Maximum and len(Blocks)
	Blocks   []byte
}

// Result is the body of a PROFINET response.
type Result struct {
	Status   uint32
	MaxCount uint32 // the request's Maximum
	Blocks   []byte
}

func walkNDR(c *wire.Codec, first, maxCount *uint32, blocks *[]byte) error {
	c.U32(first)
	size := c.Count(len(*blocks), 4)
	c.U32(maxCount)
	offset, actual := c.Count(0, 4), c.Count(len(*blocks), 4)
	if c.Slice(blocks, size); c.Err() != nil || offset != 0 || actual != size {
		return ErrArgs
	}
	return nil
}

// ParseArgs decodes a whole request body. Blocks aliases it.
func ParseArgs(body []byte, little bool) (a Args, err error) {
	err = walkNDR(reader(body, little), &a.Maximum, &a.MaxCount, &a.Blocks)
	return a, err
}

// Body encodes the request.
func (a Args) Body(little bool) []byte {
	if a.MaxCount == 0 {
		a.MaxCount = max(a.Maximum, uint32(len(a.Blocks)))
	}
	c := writer(little)
	_ = walkNDR(c, &a.Maximum, &a.MaxCount, &a.Blocks) // writing cannot fail
	return c.Bytes()
}

// ParseResult decodes a whole response body. Blocks aliases it.
func ParseResult(body []byte, little bool) (r Result, err error) {
	err = walkNDR(reader(body, little), &r.Status, &r.MaxCount, &r.Blocks)
	return r, err
}

// Body encodes the response.
func (r Result) Body(little bool) []byte {
	c := writer(little)
	_ = walkNDR(c, &r.Status, &r.MaxCount, &r.Blocks) // writing cannot fail
	return c.Bytes()
}
