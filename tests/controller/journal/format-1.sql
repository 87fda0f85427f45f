-- A journal of a simulated plant, as release 0.1.0 wrote it.
PRAGMA application_id = 1332897098;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE cycles (
        segment INTEGER NOT NULL REFERENCES segments ON DELETE CASCADE,
        number INTEGER NOT NULL,
        at TEXT NOT NULL,
        mode_changed INTEGER NOT NULL,
        linked INTEGER NOT NULL,
        decided INTEGER NOT NULL,
        written INTEGER NOT NULL,
        cycle_s REAL NOT NULL,
        reading TEXT NOT NULL,
        decision TEXT NOT NULL,
        PRIMARY KEY (segment, number)
    );
INSERT INTO "cycles" VALUES(1,1,'2026-12-20T09:51:10.354+00:00',1,1,1,1,0.01,'{"time_s":0.0,"levels_pct":[72.18313073941515,74.3202301420454,35.192157309038194,32.39316535140976],"position_m":2.9982342701727744,"permit":false,"feed_tph":2120.1868285158207,"feeder_tph":[598.7200459068154,638.3828642760218,586.6904835268649,684.2728319012713],"available":[1.0,1.0,1.0,1.0]}','{"mode":"standby","command":0,"target_bin":0,"active":false,"advice":0,"reason":"Ready; the PLC drives until the permit is given","levels_pct":[72.18,74.32,35.19,32.39],"demand_tph":[598.7,638.4,586.7,684.3],"capacity_t":[400.0,400.0,400.0,400.0]}');
INSERT INTO "cycles" VALUES(1,2,'2026-12-20T09:51:10.544+00:00',1,1,1,1,0.01,'{"time_s":2.0,"levels_pct":[72.17636516433696,73.8956776356556,34.76730515686273,31.531682597686896],"position_m":2.9881593099152512,"permit":true,"feed_tph":2102.6842109146096,"feeder_tph":[594.1050590235819,640.3244364052705,563.842653689766,692.0110037486718],"available":[1.0,1.0,1.0,1.0]}','{"mode":"control","command":1,"target_bin":3,"active":true,"advice":1,"reason":"Driving right to feed bin 3 (35%)","solver":"dp","plan":{"route":[1,2,3,3,3,3,3,4,4,4,4,4,4,4,4,4,4,4,4,4,4,4,4,3,3,3,3,3,3,3,3,3,3,3,3,3,3,3,2,2,2,2,2,2,2,2,2,2],"step_s":20.0},"levels_pct":[72.22,74.13,35.01,32.06],"demand_tph":[594.1,640.3,563.8,692.0],"capacity_t":[400.0,400.0,400.0,399.9]}');
INSERT INTO "cycles" VALUES(1,3,'2026-12-20T09:51:10.552+00:00',0,1,1,1,0.01,'{"time_s":4.0,"levels_pct":[72.37563403456753,73.79426212583867,34.262747864653775,32.63567048517657],"position_m":3.60029890741551,"permit":true,"feed_tph":2093.2256587330335,"feeder_tph":[601.6856000307223,604.6173454278476,585.6697099299405,679.1747043793852],"available":[1.0,1.0,1.0,1.0]}','{"mode":"control","command":1,"target_bin":3,"active":true,"advice":1,"reason":"Driving right to feed bin 3 (35%)","solver":"dp","levels_pct":[72.42,73.98,34.77,32.13],"demand_tph":[601.7,604.6,585.7,679.2],"capacity_t":[400.0,399.9,399.8,400.1]}');
INSERT INTO "cycles" VALUES(1,4,'2026-12-20T09:51:10.554+00:00',0,1,1,1,0.01,'{"time_s":6.0,"levels_pct":["NaN",50.0,50.0,50.0],"position_m":4.205189178612357,"permit":true,"feed_tph":2041.9633693895094,"feeder_tph":[609.8857052273576,645.2197254108002,577.0470172803296,690.6812803011217],"available":[1.0,1.0,1.0,1.0]}','{"mode":"control","command":1,"target_bin":3,"active":true,"advice":1,"reason":"Driving right to feed bin 3 (35%)","solver":"dp","alarms":[{"fault":"level_bad","detail":"bin 1"},{"fault":"level_spike","detail":"bins 2-4"}],"levels_pct":[72.62,73.89,34.69,32.03],"demand_tph":[609.9,645.2,577.0,690.7],"capacity_t":[400.0,399.9,399.8,400.1],"doubted":{"1":"bad","2":"spike","3":"spike","4":"spike"}}');
INSERT INTO "cycles" VALUES(1,5,'2026-12-20T09:51:10.555+00:00',1,1,1,1,0.01,'{"time_s":8.0,"levels_pct":[73.50721593070126,74.16101144511221,34.13512059181501,31.162536266346176],"position_m":4.794269436165969,"permit":true,"feed_tph":2089.8913971690977,"feeder_tph":[584.0485722694502,638.8565177698293,580.6795203428566,718.517728504143],"available":[1.0,1.0,1.0,1.0],"alarms":[{"fault":"plc_stopped","detail":"plc_heartbeat does not change"}]}','{"mode":"fault","command":0,"target_bin":0,"active":false,"advice":0,"reason":"The PLC answers, but its program is not running (plc_heartbeat does not change)","alarms":[{"fault":"plc_stopped","detail":"plc_heartbeat does not change"}],"levels_pct":[72.97,73.88,34.51,31.78],"demand_tph":[584.0,638.9,580.7,718.5],"capacity_t":[399.3,400.1,399.6,399.6]}');
INSERT INTO "cycles" VALUES(1,6,'2026-12-20T09:51:10.556+00:00',1,1,1,1,0.01,'{"time_s":10.0,"levels_pct":[73.78180595249644,73.80272131690737,34.373653915437274,32.213105379269365],"position_m":4.7969262673784145,"permit":true,"feed_tph":2010.367739417415,"feeder_tph":[590.4716785146979,628.060896522671,589.7705668033414,669.6939096859513],"available":[1.0,1.0,1.0,1.0]}','{"mode":"latched","command":0,"target_bin":0,"active":false,"advice":0,"reason":"Switch the permit off and on to resume. Control ended because: The PLC answers, but its program is not running (plc_heartbeat does not change)","alarms":[{"fault":"plc_stopped","detail":"plc_heartbeat does not change"}],"levels_pct":[73.28,73.79,34.42,31.77],"demand_tph":[590.5,628.1,589.8,669.7],"capacity_t":[398.6,400.1,399.6,400.0]}');
CREATE TABLE segments (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        run TEXT NOT NULL,
        release TEXT NOT NULL,
        advisory INTEGER NOT NULL,
        settings TEXT NOT NULL,
        checkpoint BLOB NOT NULL
    );
INSERT INTO "segments" VALUES(1,'20261220T095107Z-3ce9fe','0.1.0',0,'{"format":1,"name":"tripper","cycle_s":2.0,"silo":{"bins":4,"bin_width_m":[6.0,6.0,6.0,6.0],"capacity_t":[400.0,400.0,400.0,400.0],"band_pct":[30.0,80.0],"low_stop_pct":15.0,"high_trip_pct":95.0,"cross_unavailable":false},"car":{"speed_m_s":0.3,"start_delay_s":0.0,"reversal_delay_s":0.0,"min_dwell_s":0.0},"feed":{"nominal_tph":2500.0,"delay_s":0.0},"control":{"objective":"plant","solver":"dp","margin":0.5},"safety":{"auto_resume":false},"http":{"listen":"127.0.0.1:0"},"journal":{"enabled":true,"max_mb":500.0}}',X'789CAD956D6F823010C7BF8AE1EDD41423EEE1AB98C51CB493667D606D61598CDF7DBD16034ED8549690835EEF7EFF3B4ACB2161D671098E252FB343625D7CDA66D992CC679776B31ABFA503862CC9EB7C9614BA01C3411501BE6D13C8DDC633B7A4273D0D3285740EB993340009E6F971936D96AB6C2AE756D8AF9C1B607F73AE835DC9399974BDFE07CA08EA1ECA25EA6ECA196A1A2522707B96DC3A6DBEC2DE5CA48484C9D10754BDDCEBB196B0863D335CE14D5E2CF0A306C15D2810BDF1C289DAFA991D35F0B9735589F3E32714C6532641D1EB62FD61681A46C744DF183B8156597C4189F070AEF63FDD859603DE9C09174EDD0AACF52C8B4AC877DA79BE3B0DA9AE73D726FBCCA377C19E85F008AAB4E58E6BB593DEA56A214248035C402EC2899BFA258A1702A5C6E828FD3315FB664CF5E8413E0C436AE33B69072503DA8DDA2E645756D75674684399E9742498F75E38ADFB3D8100D36FA7D0B5B1F127E56B60AD66CE55C72B41B8566F91B287F4096BF02BD2EBCCE92ABEE563E8852227ACB3C33E50066ACBBA85E032D6D4E6E7822BFC1EC8F11BB6C9998C');
CREATE INDEX segments_by_run ON segments (run);
CREATE VIEW mode_changes AS
        SELECT at, run, number, json_extract(decision, '$.mode') AS mode,
            json_extract(decision, '$.reason') AS reason
        FROM cycles JOIN segments ON segments.id = segment
        WHERE mode_changed ORDER BY segment, number;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('segments',1);
COMMIT;
