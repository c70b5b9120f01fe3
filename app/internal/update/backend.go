package update

import (
	"fmt"
	"log"
	"strings"
)

// Backend answers RAUC, as its custom boot loader backend.
func (s *System) Backend(args []string) (answer string, err error) {
	booted, err := s.booted()
	if err != nil {
		return "", err
	}
	committed, slot := s.committed(booted), Slot("")
	if len(args) > 1 {
		if slot, err = parseSlot(args[1]); err != nil {
			return "", err
		}
	}
	switch request := strings.Join(args, " "); request {
	case "get-current":
		return string(booted), nil
	case "get-primary":
		if s.armed() {
			return string(committed.other()), nil
		}
		return string(committed), nil
	case "set-primary " + string(slot):
		if slot == committed {
			return "", s.disarm()
		}
		return "", s.setPrimary(slot)
	case "get-state " + string(slot):
		if r := s.records()[slot]; slot == committed || r.Proven || r.Trying {
			return "good", nil
		}
		return "bad", nil
	case "set-state " + string(slot) + " good":
		if slot != booted {
			return "", fmt.Errorf("slot %s is not running, so nothing shows that it is good", slot)
		}
		return "", s.commit(slot)
	case "set-state " + string(slot) + " bad": // RAUC is about to write to it
		if slot == committed {
			return "", fmt.Errorf("slot %s is the one that boots, and must stay whole", slot)
		}
		if err := s.disarm(); err != nil {
			return "", err
		}
		return "", s.note(slot, func(r *record) { *r = record{Incomplete: true} })
	default:
		return "", fmt.Errorf("the boot backend has no request %q", request)
	}
}

// setPrimary has the next orderly restart try a slot once. The selector stays as it is.
func (s *System) setPrimary(slot Slot) error {
	if err := s.note(slot, func(r *record) { r.Incomplete, r.Trying, r.Reason = false, true, "" }); err != nil {
		return err
	}
	return s.arm()
}

func (s *System) commit(booted Slot) error {
	if err := s.selectSlot(booted); err != nil {
		return fmt.Errorf("cannot write the selector: %w", err)
	}
	if err := s.noteProven(booted); err != nil {
		log.Printf("the commit is not on record until the next boot: %v", err)
	}
	return nil
}

func (s *System) noteProven(booted Slot) error {
	return s.note(booted, func(r *record) { *r = record{Version: s.version, Proven: true} })
}
