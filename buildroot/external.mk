include $(sort $(wildcard $(BR2_EXTERNAL_BUSKEEPER_PATH)/package/*/*.mk))
