<?xml version="1.0" encoding="utf-8"?>
<!-- An invented device, with only the parts of GSDML that the reader looks at. -->
<ISO15745Profile xmlns="http://www.profibus.com/GSDML/2003/11/DeviceProfile">
<ProfileBody>
<DeviceIdentity VendorID="0xFFFE" DeviceID="0x0102"><InfoText TextId="info"/><VendorName Value="Müller &amp; Söhne"/></DeviceIdentity>
<DeviceFunction><Family MainFamily="I/O" ProductFamily="Racks"/></DeviceFunction>
<ApplicationProcess>
<DeviceAccessPointList>
  <DeviceAccessPointItem ID="new" ModuleIdentNumber="0x10" PNIO_Version="V2.35" PhysicalSlots="0..6" FixedInSlots="0" MinDeviceInterval="16"
      DNS_CompatibleName="rack" ObjectUUID_LocalIndex="3" MultipleWriteSupported="true" DeviceAccessSupported="1">
    <ModuleInfo><Name TextId="head"/><OrderNumber Value="R-1"/></ModuleInfo>
    <IOConfigData MaxInputLength="30" MaxOutputLength="1440"/>
    <UseableModules>
      <ModuleItemRef ModuleItemTarget="power" FixedInSlots="1"/>
      <ModuleItemRef ModuleItemTarget="ai" AllowedInSlots="2..5" UsedInSlots="2"/>
      <ModuleItemRef ModuleItemTarget="drive" AllowedInSlots="3 5..6"/>
      <ModuleItemRef ModuleItemTarget="big"/>
      <ModuleItemRef ModuleItemTarget="safe" UsedInSlots="6"/>
    </UseableModules>
    <VirtualSubmoduleList><VirtualSubmoduleItem ID="dev" SubmoduleIdentNumber="0x1"><IOData/>
      <RecordDataList><ParameterRecordDataItem Index="1" Length="24">
        <Ref DataType="Integer16" ByteOffset="0" DefaultValue="-2" AllowedValues="-100..100" TextId="zero"/>
        <Ref DataType="Float32" ByteOffset="2" DefaultValue="1.5" AllowedValues="0..2.5" TextId="gain"/>
        <Ref DataType="VisibleString" Length="4" ByteOffset="6" DefaultValue=" a" TextId="tag"/>
        <Ref DataType="OctetString" Length="2" ByteOffset="10" DefaultValue="0x01,0x02" TextId="key"/>
        <Ref DataType="Unsigned64" ByteOffset="12" DefaultValue="18446744073709551615" TextId="mask"/>
        <Ref DataType="Boolean" ByteOffset="20" DefaultValue="true" TextId="alarm"/>
        <Ref DataType="Unsigned8" ByteOffset="23" DefaultValue="7" Changeable="false" TextId="filter"/>
      </ParameterRecordDataItem></RecordDataList>
    </VirtualSubmoduleItem></VirtualSubmoduleList>
    <SystemDefinedSubmoduleList>
      <InterfaceSubmoduleItem ID="if" SubmoduleIdentNumber="0x2" TextId="if" SupportedRT_Classes="RT_CLASS_1;RT_CLASS_3">
        <ApplicationRelations StartupMode="Advanced"><TimingProperties SendClock="16 32" ReductionRatio="1..3 8"/></ApplicationRelations>
        <MediaRedundancy/>
      </InterfaceSubmoduleItem>
    </SystemDefinedSubmoduleList>
    <UseableSubmodules>
      <SubmoduleItemRef SubmoduleItemTarget="copper" UsedInSubslots="32769..32770"/>
      <SubmoduleItemRef SubmoduleItemTarget="fibre" AllowedInSubslots="32769..32770"/>
    </UseableSubmodules>
  </DeviceAccessPointItem>
  <DeviceAccessPointItem ID="old" ModuleIdentNumber="0x11" PhysicalSlots="0..2" FixedInSlots="0" MinDeviceInterval="128">
    <ModuleInfo><Name TextId="head"/></ModuleInfo>
    <UseableModules><ModuleItemRef ModuleItemTarget="ai-old" AllowedInSlots="1..2"/></UseableModules>
    <VirtualSubmoduleList><VirtualSubmoduleItem ID="dev-old" SubmoduleIdentNumber="0"/></VirtualSubmoduleList>
  </DeviceAccessPointItem>
</DeviceAccessPointList>
<ModuleList>
  <ModuleItem ID="power" ModuleIdentNumber="0x20"><ModuleInfo><Name TextId="power"/></ModuleInfo>
    <VirtualSubmoduleList><VirtualSubmoduleItem ID="power" SubmoduleIdentNumber="0x21"/></VirtualSubmoduleList></ModuleItem>
  <ModuleItem ID="ai" ModuleIdentNumber="0x30"><ModuleInfo><Name TextId="ai"/></ModuleInfo>
    <VirtualSubmoduleList><VirtualSubmoduleItem ID="channel" SubmoduleIdentNumber="0x31" FixedInSubslots="1..2">
      <IOData><Input>
        <DataItem DataType="Float32+Unsigned8" TextId="value"/>
        <DataItem DataType="Unsigned8" UseAsBits="true" TextId="flags"><BitDataItem BitOffset="3" TextId="alarm"/></DataItem>
      </Input></IOData>
      <RecordDataList>
        <ParameterRecordDataItem Index="128" Length="2" TransferSequence="2"><Name TextId="ai"/>
          <Const Data="0xFF,0x04"/>
          <Ref DataType="Bit" ByteOffset="0" BitOffset="7" DefaultValue="0" ValueItemTarget="switch" TextId="filter"/>
          <Ref DataType="BitArea" ByteOffset="0" BitOffset="1" BitLength="3" DefaultValue="2" AllowedValues="0..4" ValueItemTarget="ranges" TextId="range"/>
        </ParameterRecordDataItem>
        <ParameterRecordDataItem Index="129" Length="1" TransferSequence="1"><Const Data="0x55"/></ParameterRecordDataItem>
      </RecordDataList>
    </VirtualSubmoduleItem></VirtualSubmoduleList></ModuleItem>
  <ModuleItem ID="ai-old" ModuleIdentNumber="0x38"><ModuleInfo><Name TextId="ai"/></ModuleInfo>
    <VirtualSubmoduleList><VirtualSubmoduleItem ID="ai-old" SubmoduleIdentNumber="0"/></VirtualSubmoduleList></ModuleItem>
  <ModuleItem ID="drive" ModuleIdentNumber="0x40" PhysicalSubslots="2..3"><ModuleInfo><Name TextId="drive"/></ModuleInfo>
    <VirtualSubmoduleList><VirtualSubmoduleItem ID="access" API="14848" SubmoduleIdentNumber="0xFFFF"/></VirtualSubmoduleList>
    <UseableSubmodules>
      <SubmoduleItemRef SubmoduleItemTarget="t1" AllowedInSubslots="2..3" UsedInSubslots="2"/>
      <SubmoduleItemRef SubmoduleItemTarget="t2"/>
    </UseableSubmodules></ModuleItem>
  <ModuleItem ID="big" ModuleIdentNumber="0x50"><ModuleInfo><Name TextId="big"/></ModuleInfo>
    <VirtualSubmoduleList><VirtualSubmoduleItem ID="big" SubmoduleIdentNumber="0x51">
      <IOData><Output><DataItem DataType="OctetString" Length="717" TextId="value"/></Output></IOData>
    </VirtualSubmoduleItem></VirtualSubmoduleList></ModuleItem>
  <ModuleItem ID="safe" ModuleIdentNumber="0x60"><ModuleInfo><Name TextId="safe"/></ModuleInfo>
    <VirtualSubmoduleList><VirtualSubmoduleItem ID="safe" SubmoduleIdentNumber="0x61">
      <RecordDataList><F_ParameterRecordDataItem Index="1"/></RecordDataList>
    </VirtualSubmoduleItem></VirtualSubmoduleList></ModuleItem>
</ModuleList>
<SubmoduleList>
  <SubmoduleItem ID="t1" API="14848" SubmoduleIdentNumber="0x1"><ModuleInfo><Name TextId="t1"/></ModuleInfo>
    <IOData><Input><DataItem DataType="V2" TextId="flags"/></Input><Output><DataItem DataType="N4" TextId="value"/></Output></IOData></SubmoduleItem>
  <SubmoduleItem ID="t2" API="14848" SubmoduleIdentNumber="0x2"><ModuleInfo><Name TextId="t2"/></ModuleInfo>
    <RecordDataList><ParameterRecordDataItem Index="5" Length="1"><Ref DataType="Unsigned8" ByteOffset="0" DefaultValue="1" TextId="gain"/></ParameterRecordDataItem></RecordDataList></SubmoduleItem>
  <PortSubmoduleItem ID="copper" SubmoduleIdentNumber="0x3"/>
  <PortSubmoduleItem ID="fibre" SubmoduleIdentNumber="0x4"/>
</SubmoduleList>
<ValueList>
  <ValueItem ID="switch"><Assignments><Assign Content="0" TextId="off"/><Assign Content="1" TextId="on"/></Assignments></ValueItem>
  <ValueItem ID="ranges"><Assignments>
    <Assign Content="1" TextId="two"/><Assign Content="3" TextId="mV"/><Assign Content="4" TextId="MV"/><Assign Content="7" TextId="off"/>
  </Assignments></ValueItem>
</ValueList>
<ChannelDiagList>
  <ChannelDiagItem ErrorType="256"><Name TextId="drive"/><Help TextId="info"/><ExtChannelDiagList>
    <ExtChannelDiagItem ErrorType="1"><Name TextId="hot"/>
      <ExtChannelAddValue><DataItem Id="1" DataType="Unsigned8"/><DataItem Id="2" DataType="Integer8"/><DataItem Id="3" DataType="Unsigned16"/></ExtChannelAddValue>
    </ExtChannelDiagItem>
    <ExtChannelDiagItem ErrorType="2"><Name TextId="off"/></ExtChannelDiagItem>
  </ExtChannelDiagList></ChannelDiagItem>
  <SystemDefinedChannelDiagItem ErrorType="6"><ExtChannelDiagList>
    <ExtChannelDiagItem ErrorType="1"><Name TextId="power"/></ExtChannelDiagItem>
  </ExtChannelDiagList></SystemDefinedChannelDiagItem>
  <ProfileChannelDiagItem API="14848" ErrorType="36864"><Name TextId="t1"/></ProfileChannelDiagItem>
</ChannelDiagList>
<ExternalTextList>
  <PrimaryLanguage>
    <Text TextId="info" Value="A rack&#10;for tests"/><Text TextId="head" Value="Head"/><Text TextId="if" Value="X1"/>
    <Text TextId="power" Value="Power"/><Text TextId="ai" Value=" 2  AI "/><Text TextId="drive" Value="Drive"/>
    <Text TextId="big" Value="Big"/><Text TextId="safe" Value="Safe"/><Text TextId="t1" Value="Telegram 1"/><Text TextId="t2" Value="Telegram 2"/>
    <Text TextId="value" Value="Value"/><Text TextId="flags" Value="Flags"/><Text TextId="alarm" Value="Alarm"/>
    <Text TextId="zero" Value="Zero point"/><Text TextId="gain" Value="Gain"/><Text TextId="tag" Value="Tag"/>
    <Text TextId="key" Value="Key"/><Text TextId="mask" Value="Mask"/><Text TextId="filter" Value="Filter"/><Text TextId="range" Value="Range"/>
    <Text TextId="off" Value="off"/><Text TextId="on" Value="on"/><Text TextId="two" Value="2"/><Text TextId="mV" Value="mV"/><Text TextId="MV" Value="MV"/>
    <Text TextId="hot" Value="axis {1:d} at {2:d} degrees, code {3:4X}"/>
  </PrimaryLanguage>
  <Language xml:lang="de"><Text TextId="head" Value="Kopf"/></Language>
</ExternalTextList>
</ApplicationProcess>
</ProfileBody>
</ISO15745Profile>
