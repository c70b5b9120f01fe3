package console

import (
	"maps"
	"slices"
	"time"

	"github.com/pelletier/go-toml/v2"
)

func showConfig(c *call) (result, error) {
	r := c.Revision()
	values := map[string]any{}
	if err := toml.Unmarshal(r.Text, &values); err != nil {
		values = nil // the text still shows what is stored
	}
	return result{struct {
		Revision uint64         `json:"revision"`
		Time     time.Time      `json:"time,omitzero"`
		Text     string         `json:"text"`
		Files    []string       `json:"files"`
		Config   map[string]any `json:"config"`
	}{r.Number, r.Time, string(r.Text), append([]string{}, slices.Sorted(maps.Keys(r.Files))...), values}, string(r.Text)}, nil
}
