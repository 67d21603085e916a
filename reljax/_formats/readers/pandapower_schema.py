"""The tables and the columns that pandapower defines. All others are the user's own."""

from typing import NamedTuple


class TwoEnded(NamedTuple):
    """A type of element that is a link."""

    from_column: str
    to_column: str


BUS_TABLES = ("bus", "bus_dc")
TWO_ENDED = {
    "line": TwoEnded("from_bus", "to_bus"),
    "trafo": TwoEnded("hv_bus", "lv_bus"),
    "impedance": TwoEnded("from_bus", "to_bus"),
    "tcsc": TwoEnded("from_bus", "to_bus"),
    "dcline": TwoEnded("from_bus", "to_bus"),
    "line_dc": TwoEnded("from_bus_dc", "to_bus_dc"),
    "vsc": TwoEnded("bus", "bus_dc"),
}
LINK_TABLES = (*TWO_ENDED, "trafo3w", "switch")
# For each code in the column "et" of the switches, the table of the element at the switch's other side.
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
# A connection to a wider grid is a source whatever its power.
GRID_TABLES = ("ext_grid", "source_dc")
# For each table of loads, the columns that add up to its real power. Motors have a rule of their own.
LOAD_COLUMNS = {
    "load": ("p_mw",),
    "asymmetric_load": ("p_a_mw", "p_b_mw", "p_c_mw"),
    "ward": ("ps_mw", "pz_mw"),
    "xward": ("ps_mw", "pz_mw"),
    "load_dc": ("p_dc_mw",),
}
# The elements at one bus that are read. They cannot fail.
INJECTION_TABLES = (*GRID_TABLES, "gen", *LOAD_COLUMNS, "motor")
READ_TABLES = (*BUS_TABLES, "bus_geodata", *LINK_TABLES, *INJECTION_TABLES)

# These converters join buses too, so a network that has any cannot be read without them.
UNSUPPORTED_TABLES = ("vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
# These follow the grid's voltage, or hold little energy, so they are not taken to feed an island.
_UNREAD_TABLES = ("sgen", "asymmetric_sgen", "storage", "controller", "protection")
# These cannot matter: they hold reactive power, costs, measurements, curves, drawings and settings.
_IMMATERIAL_TABLES = (
    *("shunt", "svc", "ssc", "poly_cost", "pwl_cost", "measurement", "group", "output_writer"),
    *("line_geodata", "line_dc_geodata", "bus_dc_geodata", "dtypes", "parameters", "user_pf_options"),
)

_COLUMNS = frozenset(
    """
    name std_type type zone geo coords in_service controllable scaling parallel df length_km
    bus bus_dc from_bus to_bus from_bus_dc to_bus_dc hv_bus mv_bus lv_bus ref_bus element et closed
    vn_kv vm_pu va_degree min_vm_pu max_vm_pu sn_mva z_ohm in_ka max_i_ka max_loading_percent
    r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km
    alpha endtemp_degree temperature_degree_celsius tdpf wind_speed_m_per_s wind_angle_degree emissivity
    conductor_outer_diameter_m air_temperature_degree_celsius reference_temperature_degree_celsius
    solar_radiation_w_per_sq_m solar_absorptivity r_theta_kelvin_per_mw mc_joule_per_m_k
    vn_hv_kv vn_mv_kv vn_lv_kv sn_hv_mva sn_mv_mva sn_lv_mva pfe_kw i0_percent mag0_percent mag0_rx
    si0_hv_partial vector_group shift_degree shift_mv_degree shift_lv_degree oltc power_station_unit
    id_characteristic_table leakage_resistance_ratio_hv leakage_reactance_ratio_hv xn_ohm rn_ohm pt_percent
    rft_pu xft_pu rtf_pu xtf_pu rft0_pu xft0_pu rtf0_pu xtf0_pu gf_pu bf_pu gt_pu bt_pu
    gf0_pu bf0_pu gt0_pu bt0_pu x_l_ohm x_cvar_ohm set_p_to_mw thyristor_firing_angle_degree
    min_angle_degree max_angle_degree loss_percent loss_mw vm_from_pu vm_to_pu
    min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar r_ohm x_ohm r_dc_ohm pl_dc_mw
    control_mode_ac control_value_ac control_mode_dc control_value_dc
    p_mw q_mvar min_p_mw max_p_mw min_q_mvar max_q_mvar p_dc_mw ps_mw qs_mvar pz_mw qz_mvar
    p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar sn_a_mva sn_b_mva sn_c_mva
    pn_mech_mw loading_percent cos_phi cos_phi_n efficiency_percent efficiency_n_percent lrc_pu rx
    slack slack_weight xdss_pu rdss_ohm pg_percent power_station_trafo id_q_capability_characteristic
    curve_style reactive_capability_curve s_sc_max_mva s_sc_min_mva rx_max rx_min
    r0x0_max r0x0_min x0x_max x0x_min p_kw q_kvar sn_kva min_p_kw max_p_kw min_q_kvar max_q_kvar
    """.split()  # noqa: SIM905
)
# Families of columns: tap changers, short-circuit voltages, and the shares of a load that follow the voltage.
_COLUMN_PREFIXES = (
    *("tap_", "tap2_", "tp_", "vk_", "vkr_", "vk0_", "vkr0_", "vsc_", "vscr_", "const_z_", "const_i_"),
)


def is_standard_column(name: str) -> bool:
    return name in _COLUMNS or name.startswith(_COLUMN_PREFIXES)


def is_immaterial(table: str) -> bool:
    """Whether a table cannot matter. Results, standard types and characteristics are families of such."""
    if table in _IMMATERIAL_TABLES or table.startswith(("res_", "_")):
        return True
    return table.endswith("std_types") or "characteristic" in table or table == "q_capability_curve_table"


def is_standard_table(table: str) -> bool:
    is_listed = table in (*READ_TABLES, *UNSUPPORTED_TABLES, *_UNREAD_TABLES)
    return is_listed or is_immaterial(table) or table.endswith("_profiles")
