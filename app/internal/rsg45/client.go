package rsg45

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// Port reaches the records of an instrument: a real one on either bus, or the appliance itself.
type Port interface {
	Read(ctx context.Context, record Record, length int) ([]byte, error)
	Write(ctx context.Context, record Record, data []byte) error
}

// Client drives an instrument's functions. A status is the last command's, so one
// command must end before the next begins.
type Client struct{ Port Port }

func checkText(what, s string, most int) error {
	if _, printable := cutText([]byte(s + " ")); !printable {
		return fmt.Errorf("%s %s may hold only printable ASCII; leave out accents and control characters", what, text.Quote(s))
	}
	if len(s) > most {
		return fmt.Errorf("%s has %d characters; the instrument takes %d", what, len(s), most)
	}
	return nil
}

func (c Client) read(ctx context.Context, record Record, length int) ([]byte, error) {
	data, err := c.Port.Read(ctx, record, length)
	if err == nil && len(data) < length {
		err = fmt.Errorf("the record has %d bytes, not %d; is this an RSG45?", len(data), length)
	}
	return data, err
}

// Text puts a line into the instrument's logbook.
func (c Client) Text(ctx context.Context, s string) error {
	if s == "" {
		return errors.New("the text is empty")
	}
	if err := checkText("the text", s, maxLogText); err != nil {
		return err
	}
	return c.Port.Write(ctx, textRecord, []byte(s))
}

// Batches tells which batches run, and how the last batch command ended.
func (c Client) Batches(ctx context.Context) (running [datamgr.Batches]bool, last BatchStatus, err error) {
	data, err := c.read(ctx, batchRecord, 2+datamgr.Batches)
	if err != nil {
		return running, 0, err
	}
	for i := range running {
		running[i] = data[2+i] != 0
	}
	return running, BatchStatus(data[1]), nil
}

func (c Client) batch(ctx context.Context, function byte, number int, s string) error {
	if err := c.Port.Write(ctx, batchRecord, append([]byte{function, byte(number)}, s...)); err != nil {
		return err
	}
	_, status, err := c.Batches(ctx)
	if err == nil && status != 0 {
		return status
	}
	return err
}

// RunBatch starts or stops a batch, numbered from 1.
func (c Client) RunBatch(ctx context.Context, number int, run bool, user datamgr.User) error {
	if err := errors.Join(checkText("the user's ID", user.ID, maxUserID), checkText("the user's name", user.Name, maxUserName)); err != nil {
		return err
	}
	if run {
		return c.batch(ctx, batchStart, number, user.String())
	}
	return c.batch(ctx, batchStop, number, user.String())
}

// SetBatchField sets an entry of a stopped batch.
func (c Client) SetBatchField(ctx context.Context, number int, f datamgr.Field, s string) error {
	most := maxText
	if f == datamgr.Preset {
		most = maxPreset
	}
	if err := checkText("the "+datamgr.Fields[f], s, most); err != nil {
		return err
	}
	return c.batch(ctx, batchField+byte(f), number, s)
}

// Relays has a bit for each relay, relay 1 in bit 0.
func (c Client) Relays(ctx context.Context) (uint16, error) {
	data, err := c.read(ctx, relayRecord, 2)
	if err != nil {
		return 0, err
	}
	return uint16(data[0])<<8 | uint16(data[1]), nil
}

// SetRelay switches a relay, and reads it back: one that is not remote may ignore the write.
func (c Client) SetRelay(ctx context.Context, number int, on bool) error {
	data := []byte{byte(number), 0}
	if on {
		data[1] = 1
	}
	if err := c.Port.Write(ctx, relayRecord, data); err != nil {
		return fmt.Errorf("%w; only a relay that is set to remote obeys", err)
	}
	const looks = 5 // the instrument may switch only with its next scan
	for range looks {
		if states, err := c.Relays(ctx); err != nil || states>>(number-1)&1 == uint16(data[1]) {
			return err
		}
		select {
		case <-time.After(datamgr.DefaultScan / 2):
		case <-ctx.Done():
		}
	}
	return fmt.Errorf("relay %d did not switch; only a relay that is set to remote obeys", number)
}

func (c Client) limit(ctx context.Context, function, second byte, s string) error {
	if err := c.Port.Write(ctx, limitRecord, append([]byte{function, second}, s...)); err != nil {
		return err
	}
	status, err := c.read(ctx, limitRecord, 1)
	if err == nil && status[0] != 0 {
		return limitStatus(status[0])
	}
	return err
}

// BeginLimits starts a transaction, and drops what an earlier one left pending.
func (c Client) BeginLimits(ctx context.Context) error { return c.limit(ctx, limitBegin, padding, "") }

// ChangeLimit notes "value;span;delay;value2" for a limit.
func (c Client) ChangeLimit(ctx context.Context, number int, values string) error {
	const most = 100
	if err := checkText("the text", values, most); err != nil {
		return err
	}
	return c.limit(ctx, limitChange, byte(number), values)
}

// GiveReason notes what the accept is to log.
func (c Client) GiveReason(ctx context.Context, reason string) error {
	if err := checkText("the reason", reason, maxText); err != nil {
		return err
	}
	return c.limit(ctx, limitReason, padding, reason)
}

// AcceptLimits puts the transaction's changes in force.
func (c Client) AcceptLimits(ctx context.Context) error {
	return c.limit(ctx, limitAccept, padding, "")
}
