package console

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/store"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/storage"
)

func (c *call) revision(word string) (storage.Revision, error) {
	n, err := number(word, "the revision", 1, math.MaxInt32)
	if err != nil {
		return storage.Revision{}, err
	}
	return c.Store.Revision(uint64(n))
}

func showConfig(c *call) (_ result, err error) {
	r := c.Store.Current()
	if c.has("staged") {
		d := c.Store.Draft()
		r = storage.Revision{Text: []byte(d.Text), Files: d.Files()}
	} else if c.has("revision") {
		if r, err = c.revision(c.options["revision"]); err != nil {
			return result{}, err
		}
	}
	c.style = Listing
	values := config.Values(string(r.Text))
	if len(c.args) > 0 {
		return showKey(values, c.args[0])
	}
	if len(r.Text) == 0 && !c.request.JSON {
		c.tell(Note, "Nothing is configured.\n")
	}
	return result{struct {
		Revision uint64         `json:"revision"`
		Time     time.Time      `json:"time,omitzero"`
		Text     string         `json:"text"`
		Files    []string       `json:"files"`
		Config   map[string]any `json:"config"`
	}{r.Number, r.Time, string(r.Text), append([]string{}, slices.Sorted(maps.Keys(r.Files))...), values}, string(r.Text)}, nil
}

func showKey(values map[string]any, key string) (result, error) {
	path, err := config.SplitKey(key)
	if err != nil {
		return result{}, err
	}
	value := config.Lookup(values, path)
	if value == nil {
		return result{}, noKey(values, path)
	}
	var b strings.Builder
	var list func(path []string, value any)
	list = func(path []string, value any) {
		table, _ := value.(map[string]any)
		if len(table) == 0 {
			b.WriteString(config.JoinKey(path) + " = " + config.Literal(value) + "\n")
		}
		for _, name := range slices.Sorted(maps.Keys(table)) {
			list(append(slices.Clip(path), name), table[name])
		}
	}
	list(path, value)
	return result{map[string]any{"key": config.JoinKey(path), "value": value}, b.String()}, nil
}

// noKey suggests a neighbour for the first part of a path that is missing.
func noKey(values map[string]any, path []string) error {
	found := len(path) - 1
	for found > 0 && config.Lookup(values, path[:found]) == nil {
		found--
	}
	table, _ := config.Lookup(values, path[:found]).(map[string]any)
	hint := text.Suggest(path[found], slices.Values(slices.Sorted(maps.Keys(table))), `"config show" shows those that are`)
	return fmt.Errorf("the key %s is not set; %s", config.JoinKey(path), hint)
}

func setKey(c *call) (result, error) {
	typed := strings.TrimPrefix(c.rest(1), "= ") // as in the file
	return c.stageKey(func(d *store.Draft, path []string) (err error) {
		value := config.ParseValue(typed)
		if d.Text, err = config.Edit(d.Text, path, value); err == nil && wantsText(d, path) {
			d.Text, err = config.Edit(d.Text, path, typed)
		}
		return err
	})
}

// wantsText tells a cfg of "10" from the number: a shell has taken the quotes away.
func wantsText(d *store.Draft, path []string) bool {
	switch config.Lookup(config.Values(d.Text), path).(type) {
	case int64, float64, bool:
		_, err := d.Check()
		problems, _ := errors.AsType[config.Problems](err)
		return slices.ContainsFunc(problems, func(p config.Problem) bool {
			return p.Key == config.JoinKey(path) && strings.HasPrefix(p.Text, "must be text")
		})
	}
	return false
}

func deleteKey(c *call) (result, error) {
	return c.stageKey(func(d *store.Draft, path []string) error {
		edited, err := config.Edit(d.Text, path, nil)
		if errors.Is(err, config.ErrNoKey) {
			return noKey(config.Values(d.Text), path)
		}
		d.Text = edited
		return err
	})
}

// stageKey stages an edit even if the whole is not valid yet: a new device takes several.
func (c *call) stageKey(edit func(d *store.Draft, path []string) error) (result, error) {
	path, err := config.SplitKey(c.args[0])
	if err != nil {
		return result{}, err
	}
	var before, after store.Draft
	if err := c.Store.Stage(func(d *store.Draft) error {
		before = *d
		err := edit(d, path)
		after = *d
		return err
	}); err != nil {
		return result{}, err
	}
	changes := store.Compare(storage.Revision{Text: []byte(before.Text)}, storage.Revision{Text: []byte(after.Text)})
	if len(changes) == 0 {
		return staged(changes, after, "It has that value already.\n"), nil
	}
	return staged(changes, after, "Staged: "+changes[0].String()+"\n"), nil
}

// staged adds to an answer what would keep the draft from being committed.
func staged(changes []store.Difference, d store.Draft, answer string) result {
	problems := []string{}
	if _, err := d.Check(); err != nil {
		for line := range strings.Lines(store.Explain(err)) {
			problems = append(problems, strings.TrimSpace(line))
		}
		answer += "Not valid yet:\n" + store.Explain(err) + "\n"
	}
	return result{map[string]any{"changes": changes, "valid": len(problems) == 0, "problems": problems}, answer}
}

func listChanges(changes []store.Difference) string {
	var b strings.Builder
	for _, d := range changes {
		b.WriteString("  " + d.String() + "\n")
	}
	return b.String()
}

func showDiff(c *call) (result, error) {
	if len(c.args) > 0 {
		return diffRevision(c)
	}
	changes, err := c.Store.Staged()
	if len(changes) == 0 && !c.request.JSON {
		c.tell(Note, "Nothing is staged.\n")
	}
	return staged(changes, c.Store.Draft(), listChanges(changes)), err
}

func diffRevision(c *call) (result, error) {
	var before storage.Revision
	r, err := c.revision(c.args[0])
	if err == nil && r.Number > 1 {
		before, err = c.Store.Revision(r.Number - 1)
	}
	changes := store.Compare(before, r)
	return result{map[string]any{"revision": r.Number, "changes": changes}, listChanges(changes)}, err
}

func (c *call) confirmWithin() (time.Duration, error) {
	return c.durationOption("confirm", 0, time.Second, 24*time.Hour)
}

func commitConfig(c *call) (result, error) {
	within, err := c.confirmWithin()
	if err != nil {
		return result{}, err
	}
	return c.commit(c.rest(0), within)
}

func (c *call) commit(note string, within time.Duration) (result, error) {
	o, err := c.Store.Commit(c.user, note, within)
	if _, invalid := errors.AsType[config.Problems](err); invalid {
		return result{}, fmt.Errorf("nothing has changed, and the changes stay staged:\n%s", store.Explain(err))
	}
	if err != nil || len(o.Changes) > 0 {
		return c.committed(o, within), err
	}
	answer := "Nothing is staged.\n"
	if within == 0 { // as on a switch, a second commit confirms the first
		if err = c.Store.Confirm(c.user); err == nil {
			answer = confirmed
		} else if errors.Is(err, store.ErrNoTrial) {
			err = nil
		}
	}
	return result{o, answer}, err
}

func (c *call) committed(o store.Outcome, within time.Duration) result {
	c.flushLog()
	answer := fmt.Sprintf("Revision %d is in force.\n", o.Revision)
	for _, warning := range o.Warnings {
		answer += "Warning: " + warning + "\n"
	}
	if within > 0 {
		answer += fmt.Sprintf("It is undone in %v, unless \"config confirm\" keeps it.\n", within)
	}
	return result{o, answer}
}

const confirmed = "The last commit is confirmed.\n"

func confirmConfig(c *call) (result, error) {
	err := c.Store.Confirm(c.user)
	c.flushLog()
	return result{map[string]any{"revision": c.Store.Current().Number}, confirmed}, err
}

func discardConfig(c *call) (result, error) {
	changes, err := c.Store.Staged()
	c.Store.Discard()
	return result{map[string]any{"changes": changes}, fmt.Sprintf("Discarded %s.\n", count(len(changes), "change"))}, err
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func rollBack(c *call) (result, error) {
	within, err := c.confirmWithin()
	n := 0
	if err == nil && len(c.args) > 0 {
		n, err = number(c.args[0], "the revision", 1, math.MaxInt32)
	}
	if err != nil {
		return result{}, err
	}
	o, err := c.Store.Rollback(c.user, uint64(n), within)
	r := c.committed(o, within)
	r.text = listChanges(o.Changes) + r.text
	return r, err
}

func showHistory(c *call) (result, error) {
	type row struct {
		Revision uint64    `json:"revision"`
		Time     time.Time `json:"time"`
		User     string    `json:"user"`
		Note     string    `json:"note"`
	}
	revisions, err := c.Store.History()
	list, rows := []row{}, [][]string{{"REV", "TIME", "USER", "NOTE"}}
	for _, r := range revisions {
		list, rows = append(list, row{r.Number, r.Time, r.Author, r.Note}), append(rows, []string{fmt.Sprint(r.Number), c.when(r.Time), r.Author, r.Note})
	}
	if len(list) == 0 {
		return result{list, "Nothing has been committed yet.\n"}, err
	}
	return result{list, text.Table(rows)}, err
}
