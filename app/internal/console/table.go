package console

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

// width is that of the terminal that the console is made for.
const width = 79

var (
	// onDevice turns a command from the appliance itself to a configured RSG45.
	onDevice = []option{{"device", "RSG45"}}
	asUser   = append([]option{{"user", "ID;NAME"}}, onDevice...)
)

func commands() []command {
	return []command{
		{name: "status", help: "Show every bus and device, and why one is not talking", run: showStatus},
		{name: "get", args: "PATTERN...", help: "Show points; * matches any run of characters", run: getPoints},
		{name: "set", args: "POINT VALUE...", help: "Write a point, and wait until the device has the value", run: setPoint},
		{name: "log", options: []option{{"last", "N"}}, help: "Show the logbook's newest entries, oldest first", run: showLog},
		{name: "log add", args: "TEXT...", help: "Add a note to the logbook", run: addNote},
		{name: "log verify", help: "Check the logbook's hash chain from end to end", run: verifyLog},
		{name: "text", args: "TEXT...", options: onDevice, help: "Put up to 40 characters into the logbook, as a PLC does", run: sendText},
		{name: "batch", options: onDevice, help: "Show which batches run", run: showBatches},
		{name: "batch start", args: "BATCH", options: asUser, help: "Start a batch", run: runBatch(true)},
		{name: "batch stop", args: "BATCH", options: asUser, help: "Stop a batch, and store its report", run: runBatch(false)},
		{name: "batch set", args: "BATCH designation|name|number|preset [TEXT...]", options: onDevice, help: "Set an entry of a stopped batch", run: setBatchField},
		{name: "batch reports", options: []option{{"last", "N"}}, help: "Show the newest batch reports, oldest first", run: showReports},
		{name: "relay", options: onDevice, help: "Show the relays", run: showRelays},
		{name: "relay set", args: "RELAY on|off", options: onDevice, help: "Switch a remote relay", run: setRelay},
		{name: "limit", help: "Show the limits, and which are violated", run: showLimits},
		{name: "limit set", args: "LIMIT VALUES", options: append([]option{{"reason", "TEXT"}}, onDevice...), help: "Change one limit at once; VALUES is value;span;delay;value2, and an empty field stays as it is", run: setLimit},
		{name: "limit begin", options: onDevice, help: "Begin a change of several limits, dropping any that was not accepted", run: beginLimits},
		{name: "limit change", args: "LIMIT VALUES", options: onDevice, help: "Note new values for a limit", run: changeLimit},
		{name: "limit reason", args: "TEXT...", options: onDevice, help: "Note the reason that the accept is to log", run: giveReason},
		{name: "limit accept", options: onDevice, help: "Put the noted limits in force", run: acceptLimits},
		{name: "record read", args: "DEVICE SLOT INDEX [LENGTH]", help: "Read a record of a device", run: readRecord},
		{name: "record write", args: "DEVICE SLOT INDEX HEX...", help: "Write a record of a device", run: writeRecord},
		{name: "record im", args: "DEVICE", help: "Read a device's name plate (I&M0)", run: readPlate},
		{name: "slots", help: "List the modules as a PLC must configure them", run: showSlots},
		{name: "status monitor", args: "on|off", help: "Show and log the status bytes that a PLC sends, until the next start", run: switchMonitor},
		{name: "config show", help: "Show the configuration in force", run: showConfig},
		{name: "bus mode", args: "BUS operate|clear|stop", help: "Write outputs, keep them safe, or release the slaves; it lasts over a restart", run: setMode},
		{name: "bus control", args: "BUS sync|unsync|freeze|unfreeze [GROUP]", help: "Send a Global_Control command to a group of slaves", run: sendControl},
		{name: "bus identify", args: "BUS ADDRESS", help: "Ask any DP slave for its ident, identifiers and owner", run: identify},
		{name: "bus readdress", args: "BUS OLD NEW", help: "Give a DP slave a new address (Set_Slave_Add)", run: readdress},
		{name: "help", args: "[COMMAND...]", help: "List the commands, or explain some", run: showHelp},
	}
}

func showHelp(c *call) (result, error) {
	type row struct {
		Usage string `json:"usage"`
		Help  string `json:"help"`
	}
	var rows []row
	var b strings.Builder
	for _, cmd := range commands() {
		if strings.HasPrefix(cmd.name+" ", strings.ToLower(c.rest(0))) {
			rows = append(rows, row{cmd.usage(), cmd.help})
			b.WriteString(cmd.usage() + "\n" + text.Wrap(cmd.help, "    ", width))
		}
	}
	if len(rows) == 0 {
		_, _, err := lookup(c.args[:1])
		if err != nil {
			return result{}, err
		}
		c.args = c.args[:1]
		return showHelp(c)
	}
	return result{rows, b.String()}, nil
}

// number reads a whole number, decimal or with 0x.
func number(word, what string, least, most int) (int, error) {
	digits, base := word, 10
	if hex, ok := strings.CutPrefix(strings.ToLower(word), "0x"); ok {
		digits, base = hex, 16
	}
	n, err := strconv.ParseInt(digits, base, 64)
	if err != nil || n < int64(least) || n > int64(most) {
		return 0, fmt.Errorf("%s must be a number from %d to %d, not %s", what, least, most, text.Quote(word))
	}
	return int(n), nil
}

// choose gives the index of a word among the choices.
func choose(word string, choices ...string) (int, error) {
	for i, choice := range choices {
		if strings.EqualFold(word, choice) {
			return i, nil
		}
	}
	return 0, fmt.Errorf("%s is not known here; use %s", text.Quote(word), text.List(choices))
}
