"""Has pyprofibus poll slave 1 as fast as it can. Usage: poll.py CHECKOUT PORT"""
import io
import sys

checkout, port = sys.argv[1:]
sys.path.insert(0, checkout)
import pyprofibus

conf = pyprofibus.PbConf(io.StringIO(f"""[PROFIBUS]
debug=0
[PHY]
type=serial
dev={port}
baud=12000000
[DP]
master_class=1
master_addr=0
[SLAVE_0]
addr=1
gsd={checkout}/misc/dummy_modular.gsd
watchdog_ms=10000
module_0=dummy output module
module_1=dummy output module
module_2=dummy input module
module_3=dummy input module
input_size=2
output_size=2
"""))
master = conf.makeDPM()
slave = conf.slaveConfs[0].makeDpSlaveDesc()
master.addSlave(slave)
master.initialize()
outputs = bytearray(b"\x12\x34")
while True:
    slave.setMasterOutData(outputs)
    if master.run():
        slave.getMasterInData()
