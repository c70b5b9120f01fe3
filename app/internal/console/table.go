package console

import (
	"slices"

	"github.com/buskeeper/buskeeper/app/internal/users"
)

// width is that of the terminal that the console is made for.
const width = 79

const viewer, operator = users.Viewer, users.Operator

var (
	// onDevice turns a command from the appliance itself to a configured RSG45.
	onDevice = []option{{"device", "RSG45"}}
	asUser   = append([]option{{"user", "ID;NAME"}}, onDevice...)

	onTrial      = option{"confirm", "TIME"}
	pace         = []option{{"every", "TIME"}, {"count", "N"}}
	onPort       = []option{{"baud", "RATE"}, {"direction", "none|kernel|gpio:LINE"}}
	asMaster     = append([]option{{"master", "ADDRESS"}}, onPort...)
	traceFilters = []option{{"address", "N,N"}, {"device", "DEVICE"}, {"changes", ""}, {"errors", ""}, {"all", ""}, {"hex", ""}, {"count", "N"}}
	period       = []option{{"last", "N"}, {"since", "WHEN"}, {"until", "WHEN"}}
	logFilters   = slices.Concat(period, []option{{"kind", "KIND"}, {"device", "DEVICE"}, {"text", "TEXT"}})
	ofBatch      = slices.Concat(period, []option{{"batch", "BATCH"}})
	exportAs     = []option{{"format", "csv|json"}, byXMODEM}
)

const (
	aboutWhen   = " WHEN is a date, a time of today, both (2027-03-12T14:30), or an age such as 2h or 7d."
	aboutExport = " Without FILE or --xmodem it is shown, to be captured."
	aboutFormat = " It is CSV, unless --json, --format or the file's name says JSON."
)

// section is a topic of "help", and a heading of the reference page.
type section struct {
	title    string
	commands []command
}

func sections() []section {
	return []section{
		{"Values", []command{
			{name: "get", args: "PATTERN...", role: viewer, help: "Show points; * matches any run of characters", run: getPoints},
			{name: "set", args: "POINT VALUE...", role: operator, help: "Write a point, and wait until the device has the value", run: setPoint},
			{name: "watch", args: "PATTERN...", options: pace, role: viewer, lasts: true, help: "Show points live, with their quality and trend", run: watchPoints,
				detail: "Each trend is scaled to its own least and greatest value. A single point gets a larger plot. It looks once a second, until Ctrl-C."},
			{name: "zones", args: "[DEVICE]", options: append([]option{{"watch", ""}}, pace...), role: viewer, lasts: true, help: "Show all zones of a Feller controller on one screen", run: showZones,
				detail: "STATE is the gravest alarm, and how many more there are."},
			{name: "record read", args: "DEVICE SLOT INDEX [LENGTH]", role: operator, help: "Read a record of a device", run: readRecord},
			{name: "record write", args: "DEVICE SLOT INDEX HEX...", help: "Write a record of a device", run: writeRecord},
			{name: "record im", args: "DEVICE", role: viewer, help: "Read a device's name plate (I&M0)", run: readPlate},
		}},
		{"Diagnosis", []command{
			{name: "status", role: viewer, help: "Show every bus and device, and why one is not talking", run: showStatus},
			{name: "status monitor", args: "on|off", help: "Show and log the status bytes that a PLC sends, until the next start", run: switchMonitor},
			{name: "diagnose", args: "[DEVICE|BUS]", role: viewer, help: "Show the error counters, a device's diagnosis, or a bus's timing", run: diagnose,
				detail: "For a bus it draws how late its cycles start."},
			{name: "monitor", args: "[BUS|PORT]", options: slices.Concat(traceFilters, onPort), role: viewer, lasts: true, help: "Show the telegrams of a PROFIBUS line, decoded and live", run: monitorBus,
				detail: "--changes hides cyclic data that repeats, and --errors all but bad frames, retries and negative or missing replies, which have a !. --all adds the token and FDL status. On a PORT that is not configured it only listens, and finds the rate by itself; that needs the engineer."},
			{name: "losses", args: "[N|DEVICE|last]", options: []option{{"hex", ""}}, role: viewer, help: "List the last 32 losses of a DP slave, or show the telegrams around one", run: showLosses},
			{name: "slots", role: viewer, help: "List the modules as a PLC must configure them", run: showSlots},
		}},
		{"Buses", []command{
			{name: "scan", args: "[BUS|PORT]", options: append([]option{{"from", "ADDRESS"}, {"to", "ADDRESS"}}, asMaster...), role: operator, lasts: true, help: "List the stations on a bus", run: scan,
				detail: "Slaves that run are not disturbed. A PORT that is not configured needs --baud and the engineer; the appliance is then a master there for a moment, at address 2 unless --master says otherwise."},
			{name: "ports", role: viewer, help: "List the serial ports, without opening any", run: listSerialPorts},
			{name: "bus mode", args: "BUS operate|clear|stop", role: operator, help: "Write outputs, keep them safe, or release the slaves; it lasts over a restart", run: setMode},
			{name: "bus control", args: "BUS sync|unsync|freeze|unfreeze [GROUP]", role: operator, help: "Send a Global_Control command to a group of slaves", run: sendControl},
			{name: "bus identify", args: "BUS|PORT ADDRESS", options: asMaster, role: operator, help: "Ask any DP slave for its ident, identifiers and owner", run: onBusOrPort(identify)},
			{name: "bus readdress", args: "BUS|PORT OLD NEW", options: asMaster, help: "Give a DP slave a new address (Set_Slave_Add)", run: onBusOrPort(readdress)},
			{name: "dcp name", args: "BUS STATION NAME", help: "Name a PROFINET station for good; STATION is its MAC address or its name", run: nameStation},
			{name: "dcp ip", args: "BUS STATION IP/BITS [ROUTER]", help: "Give a PROFINET station an address for good", run: addressStation},
			{name: "dcp blink", args: "BUS STATION", role: operator, help: "Make a PROFINET station flash a light", run: blinkStation},
			{name: "dcp reset", args: "BUS STATION", help: "Take a PROFINET station's name and address away", run: resetStation},
		}},
		{"Configuration", []command{
			{name: "setup", lasts: true, help: "Find the devices on a PROFIBUS line, and configure them", run: runSetup,
				detail: `It asks for the port and the rate, scans, proposes a configuration and commits it. Files sent with "file import" before it let it recognise more devices. On a bus that is configured it adds the new devices.`},
			{name: "config show", args: "[KEY]", options: []option{{"staged", ""}, {"revision", "N"}}, role: viewer, help: "Show the configuration in force, or a part of it", run: showConfig},
			{name: "config set", args: "KEY VALUE...", help: "Stage a key's new value", run: setKey,
				detail: `For example: config set device.oven.address 8. Text needs no quotes. A list or a table is written as in TOML, and a list's entries are counted from 1, as in modules.2.type.`},
			{name: "config delete", args: "KEY", help: "Stage the removal of a key, or of a whole table", run: deleteKey},
			{name: "config diff", args: "[REVISION]", role: viewer, help: "Show what is staged, or what a revision changed", run: showDiff},
			{name: "config commit", args: "[NOTE...]", options: []option{onTrial}, help: "Check what is staged as a whole, and put it in force", run: commitConfig,
				detail: `Only the devices that change are disturbed. A commit that is refused leaves the changes staged. With --confirm 2m it undoes itself after that time, also across a restart, unless "config confirm" or another commit keeps it.`},
			{name: "config confirm", help: "Keep a commit that was made with --confirm", run: confirmConfig},
			{name: "config discard", help: "Drop all that is staged, files included", run: discardConfig},
			{name: "config history", role: viewer, help: "List the last 100 revisions", run: showHistory},
			{name: "config rollback", args: "[REVISION]", options: []option{onTrial}, help: "Put an earlier revision in force at once, as a new one", run: rollBack,
				detail: "Without a number it is the one before the last commit."},
			{name: "config import", args: "[FILE]", options: []option{{"commit", ""}, onTrial, byXMODEM}, lasts: true, help: "Stage a whole configuration, or an export", run: importConfig,
				detail: "Without FILE or --xmodem it is pasted. It replaces what is staged, and is refused unless valid. With --commit or --confirm it is also committed."},
			{name: "config export", args: "[FILE]", options: []option{byXMODEM}, role: viewer, lasts: true, help: "Give all that a spare needs, as one text file", run: exportConfig,
				detail: "It holds the configuration in force, its GSD and GSDML files, and what the buses have learnt or been assigned. It holds no password." + aboutExport},
			{name: "file import", args: "NAME", options: []option{{"paste", ""}, byXMODEM}, lasts: true, help: "Take a GSD or GSDML file, for the next commit", run: importFile,
				detail: `On the serial console it is pasted, or sent with --xmodem. With "appliance ctl", NAME is the path of one of your files.`},
			{name: "file list", role: viewer, help: "List the GSD and GSDML files", run: listFiles},
			{name: "file show", args: "STORED", role: viewer, help: "List a file's modules and parameters", run: showFile},
			{name: "file delete", args: "STORED", help: "Drop a file that has not been committed", run: deleteFile},
		}},
		{"Logbook", []command{
			{name: "log", options: slices.Concat(logFilters, []option{{"follow", ""}}), role: viewer, lasts: true, help: "Show the logbook's newest entries, oldest first", run: showLog,
				detail: "It shows the last 50 that match, or all since WHEN. With --follow it goes on until Ctrl-C." + aboutWhen},
			{name: "log add", args: "TEXT...", role: operator, help: "Add a note to the logbook", run: addNote},
			{name: "log export", args: "[FILE]", options: slices.Concat(logFilters, exportAs), role: viewer, lasts: true, help: "Give the logbook as CSV or JSON", run: exportLog,
				detail: `It takes the filters of "log".` + aboutFormat + aboutExport},
			{name: "log verify", role: viewer, help: "Check the logbook's hash chain from end to end", run: verifyLog},
			{name: "text", args: "TEXT...", options: onDevice, role: operator, help: "Put up to 40 characters into the logbook, as a PLC does", run: sendText},
		}},
		{"Process", []command{
			{name: "batch", options: onDevice, role: viewer, help: "Show which batches run", run: showBatches},
			{name: "batch start", args: "BATCH", options: asUser, role: operator, help: "Start a batch", run: runBatch(true)},
			{name: "batch stop", args: "BATCH", options: asUser, role: operator, help: "Stop a batch, and store its report", run: runBatch(false)},
			{name: "batch set", args: "BATCH designation|name|number|preset [TEXT...]", options: onDevice, role: operator, help: "Set an entry of a stopped batch", run: setBatchField},
			{name: "batch reports", options: ofBatch, role: viewer, lasts: true, help: "Show the newest batch reports, oldest first", run: showReports,
				detail: "It shows the last 10 that match, or all that ended since WHEN." + aboutWhen},
			{name: "batch export", args: "[FILE]", options: slices.Concat(ofBatch, exportAs), role: viewer, lasts: true, help: "Give the batch reports as CSV or JSON", run: exportReports,
				detail: "The CSV has a row for each channel of each report." + aboutFormat + aboutExport},
			{name: "relay", options: onDevice, role: viewer, help: "Show the relays", run: showRelays},
			{name: "relay set", args: "RELAY on|off", options: onDevice, role: operator, help: "Switch a remote relay", run: setRelay},
			{name: "limit", role: viewer, help: "Show the limits, and which are violated", run: showLimits},
			{name: "limit set", args: "LIMIT VALUES", options: append([]option{{"reason", "TEXT"}}, onDevice...), help: "Change one limit at once", run: setLimit,
				detail: "VALUES is value;span;delay;value2, and an empty field stays as it is."},
			{name: "limit begin", options: onDevice, help: "Begin a change of several limits, dropping any that was not accepted", run: beginLimits},
			{name: "limit change", args: "LIMIT VALUES", options: onDevice, help: "Note new values for a limit", run: changeLimit},
			{name: "limit reason", args: "TEXT...", options: onDevice, help: "Note the reason that the accept is to log", run: giveReason},
			{name: "limit accept", options: onDevice, help: "Put the noted limits in force", run: acceptLimits},
		}},
		{"Updates", updateCommands()},
		{"System", []command{
			{name: "clock", role: viewer, help: "Show the time and the time zone", run: showClock},
			{name: "clock set", args: "TIME...", help: "Set the clock, as in 2027-03-12 14:30", run: setClock},
			{name: "clock zone", args: "ZONE", help: "Commit a time zone, as in Europe/Berlin", run: setZone},
			{name: "user", role: viewer, help: "List the users", run: showUsers},
			{name: "user disable", args: "viewer|operator", help: "Remove a user's password, and so the login", run: disableUser},
			{name: "password", args: "[viewer|operator|engineer]", role: viewer, lasts: true, help: "Set your password or, as engineer, anyone's", run: changePassword},
			{name: "factory-reset", options: []option{{"yes", ""}}, lasts: true, help: "Erase everything, and start as a blank appliance", run: factoryReset},
			{name: "terminal", args: "[ansi|dumb|ascii|utf8|ROWS...]", role: viewer, help: "Say what your terminal can do", run: onlyInShell,
				detail: "With ansi a live display is redrawn in place, and with dumb no escape code is ever sent. 0 rows turns paging off."},
			{name: "help", args: "[COMMAND...]", role: viewer, help: "List the commands, or explain some", run: showHelp},
			{name: "exit", role: viewer, help: "Log out, or leave the shell", run: onlyInShell},
		}},
	}
}
